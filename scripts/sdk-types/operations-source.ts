interface Schema {
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly allOf?: readonly Schema[];
  readonly items?: Schema;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
  readonly additionalProperties?: Schema | boolean;
  readonly description?: string;
}

type Content = Readonly<Record<string, { readonly schema?: Schema }>>;

interface Parameter {
  readonly name: string;
  readonly in: string;
  readonly required?: boolean;
  readonly schema: Schema;
}

interface Operation {
  readonly summary: string;
  readonly parameters: readonly Parameter[];
  readonly requestBody?: { readonly required: boolean; readonly content: Content };
  readonly responses: Readonly<Record<string, { readonly content?: Content }>>;
}

export interface OpenApiDocument {
  readonly paths: Readonly<Record<string, Readonly<Record<string, Operation>>>>;
  readonly components: { readonly schemas: Readonly<Record<string, Schema>> };
}

/** The declaration of `Operations`. The usual generators need a compiler API that TypeScript 7 lacks. */
export function operationsSource({ paths, components }: OpenApiDocument): string {
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => {
      const type = `{ input: ${inputOf(operation)}; output: ${outputOf(operation)} }`;
      return member(`${method.toUpperCase()} ${path}`, type, true, operation.summary);
    }),
  );
  const schemas = Object.entries(components.schemas).map(([name, schema]) =>
    member(name, typeOf(schema), true),
  );
  return `// Generated from the OpenAPI document by the build.
export interface Operations ${block(operations)}
export interface Schemas ${block(schemas)}
`;
}

function inputOf({ parameters, requestBody }: Operation): string {
  const groups = Object.entries({ params: 'path', query: 'query' }).flatMap(([name, place]) => {
    const own = parameters.filter((parameter) => parameter.in === place);
    const members = own.map(({ name, schema, required }) =>
      member(name, typeOf(schema), required, schema.description),
    );
    const required = own.some((parameter) => parameter.required);
    return own.length === 0 ? [] : member(name, block(members), required);
  });
  const body = requestBody?.content['application/json']?.schema;
  return block(body ? [...groups, member('body', typeOf(body), requestBody?.required)] : groups);
}

function outputOf({ responses }: Operation): string {
  const { content } = Object.entries(responses).find(([status]) => status[0] === '2')?.[1] ?? {};
  if (content === undefined) return 'undefined';
  const schema = content['application/json']?.schema;
  return schema === undefined ? 'Uint8Array' : typeOf(schema);
}

function typeOf(schema: Schema): string {
  const choices = schema.anyOf ?? schema.oneOf;
  const values = 'const' in schema ? [schema.const] : schema.enum;
  if (schema.$ref) return `Schemas[${JSON.stringify(schema.$ref.split('/').at(-1))}]`;
  if (values) return values.map((value) => JSON.stringify(value)).join(' | ');
  if (choices) return choices.map(typeOf).join(' | ');
  if (schema.allOf) return schema.allOf.map((part) => `(${typeOf(part)})`).join(' & ');
  return [schema.type ?? 'unknown']
    .flat()
    .map((type) => {
      if (type === 'array') return `Array<${typeOf(schema.items ?? {})}>`;
      if (type === 'object') return objectOf(schema);
      return type === 'integer' ? 'number' : type;
    })
    .join(' | ');
}

function objectOf({
  properties = {},
  required = [],
  additionalProperties: others,
}: Schema): string {
  const members = Object.entries(properties).map(([name, schema]) =>
    member(name, typeOf(schema), required.includes(name), schema.description),
  );
  if (typeof others !== 'object') return block(members);
  return block([...members, `[key: string]: ${members.length > 0 ? 'unknown' : typeOf(others)};`]);
}

function member(name: string, type: string, required?: boolean, description?: string): string {
  const comment = description ? `/** ${description.replaceAll('*/', '* /')} */\n` : '';
  return `${comment}${JSON.stringify(name)}${required ? '' : '?'}: ${type};`;
}

function block(members: readonly string[]): string {
  return `{\n${members.join('\n').replace(/^/gm, '  ')}\n}`;
}
