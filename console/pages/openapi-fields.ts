const DEEPEST = 2;

interface Schema {
  readonly $ref?: string;
  readonly type?: string | string[];
  readonly enum?: string[];
  readonly anyOf?: Schema[];
  readonly items?: Schema;
  readonly properties?: Record<string, Schema>;
  readonly required?: string[];
  readonly description?: string;
}

type Content = Record<string, { readonly schema?: Schema }>;

export interface Operation {
  readonly operationId: string;
  readonly summary: string;
  readonly description?: string;
  readonly tags: string[];
  readonly 'x-scope': string;
  readonly 'x-alias-of'?: string;
  readonly parameters: (Omit<Field, 'type'> & { in: string })[];
  readonly requestBody?: { readonly content: Content };
  readonly responses: Record<string, { readonly content?: Content }>;
}

export interface OpenApi {
  readonly paths: Record<string, Record<string, Operation>>;
  readonly components: { readonly schemas: Record<string, Schema> };
}

export interface Field {
  readonly name: string;
  readonly type: string;
  readonly required?: boolean;
  readonly description?: string;
}

/** A schema as a flat list, in which a nested field is named by its path. */
export function fieldsOf(api: OpenApi, schema: Schema | undefined, path: string[] = []): Field[] {
  if (schema === undefined || path.length > DEEPEST) return [];
  const [first = {}] = formsOf(api, schema);
  const { properties = {}, required } = first.items ? (formsOf(api, first.items)[0] ?? {}) : first;
  return Object.entries(properties).flatMap(([name, member]) => {
    const types = formsOf(api, member).flatMap((form) => form.enum ?? form.type ?? 'any');
    const field = {
      name: [...path, name].join('.'),
      type: [...new Set(types)].filter((type) => type !== 'null').join(' | '),
      required: required?.includes(name),
      description: member.description,
    };
    return [field, ...fieldsOf(api, member, [...path, name])];
  });
}

function formsOf(api: OpenApi, schema: Schema): Schema[] {
  const named = api.components.schemas[schema.$ref?.split('/').at(-1) ?? ''];
  if (named !== undefined) return formsOf(api, named);
  return schema.anyOf?.flatMap((form) => formsOf(api, form)) ?? [schema];
}
