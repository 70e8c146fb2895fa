import { z } from 'zod';
import type { FieldProblem } from '../../core/errors.js';
import type { Yielding } from '../../core/yielding.js';
import { formatPath, type Path } from './field-path.js';
import { boundOf, findExcess } from './input-bounds.js';

export const MOST_PROBLEMS = 100;

type Schema = z.core.$ZodType;
type Definition = z.core.$ZodTypes['_zod']['def'];

interface Outcome {
  readonly value: unknown;
  readonly issues: readonly { readonly path: Path; readonly message: string }[];
}

/** Checks the objects, lists or maps of one schema, each before whatever holds it. */
interface Part {
  /** The schema with each of its own parts replaced by one that looks up an outcome. */
  readonly shallow: Schema;
  readonly outcomes: WeakMap<object, Outcome>;
}

const CONTAINERS = new Set(['object', 'array', 'record']);
const SCALARS = new Set('string number boolean enum literal transform unknown never'.split(' '));

const PARSE_OPTIONS: z.core.ParseContext<z.core.$ZodIssue> = {
  error: (issue) => {
    if (issue.input === undefined) return 'is required';
    if (issue.code === 'too_big' && issue.origin === 'string') {
      return `must be at most ${issue.maximum} characters`;
    }
    return issue.code === 'invalid_type' ? `must be ${describeType(issue.expected)}` : undefined;
  },
};

function describeType(type: string): string {
  const names: Record<string, string> = { record: 'an object', int: 'a whole number' };
  return names[type] ?? `${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`;
}

/**
 * zod checks a whole input at once, and a large one for seconds. This gives it one object, list or
 * map at each step, the innermost first, and stops when it has found enough to refuse.
 */
export class Validator {
  readonly #isBounded: boolean;
  readonly #parts = new WeakMap<Schema, Part>();
  readonly #standIns = new WeakMap<Schema, Schema>();

  /** `isBounded` applies the bounds of input-bounds.ts to every text, list and map. */
  constructor({ isBounded }: { readonly isBounded: boolean }) {
    this.#isBounded = isBounded;
  }

  /** Adds to `problems`, and takes the nulls that stand for nothing out of the input. */
  *check(schema: Schema, input: unknown, problems: FieldProblem[]): Yielding<unknown> {
    const found = new Map<string, FieldProblem>();
    yield* this.#checkParts(schema, input, [], found);
    if (found.size >= MOST_PROBLEMS) {
      problems.push(...found.values());
      return undefined;
    }
    const { value, issues } = parse(this.#standIn(schema), input);
    problems.push(...issues.map(({ path, message }) => ({ path: formatPath(path), message })));
    return value;
  }

  *#checkParts(
    schema: Schema,
    input: unknown,
    path: Path,
    found: Map<string, FieldProblem>,
  ): Yielding<void> {
    if (typeof input !== 'object' || input === null || found.size >= MOST_PROBLEMS) return;
    const definition = schema._zod.def as Definition;
    if (!CONTAINERS.has(definition.type)) {
      for (const reader of readersOf(definition)) {
        yield* this.#checkParts(reader, input, path, found);
      }
      return;
    }
    if ((definition.type === 'array') !== Array.isArray(input)) return;
    if (this.#excess(schema, input) === undefined) {
      const members = input as Record<string, unknown>;
      for (const name of Array.isArray(input) ? input.keys() : Object.keys(input)) {
        const member = members[name];
        const reader = typeof member === 'object' ? readerOf(definition, name) : undefined;
        if (reader === undefined) continue;
        if (member !== null) yield* this.#checkParts(reader, member, [...path, name], found);
        // Many clients write null for a field they leave out.
        else if (typeof name === 'string' && !takesNull(reader)) delete members[name];
      }
    }
    if (found.size >= MOST_PROBLEMS) return;
    const outcome = this.#checkPart(schema, input);
    this.#partOf(schema).outcomes.set(input, outcome);
    for (const { path: within, message } of outcome.issues) {
      const problem = { path: formatPath([...path, ...within]), message };
      found.set(`${problem.path} ${message}`, problem);
    }
    yield;
  }

  #checkPart(schema: Schema, input: unknown): Outcome {
    const message = this.#excess(schema, input);
    if (message === undefined) return parse(this.#partOf(schema).shallow, input);
    return { value: undefined, issues: [{ path: [], message }] };
  }

  #excess(schema: Schema, input: unknown): string | undefined {
    return this.#isBounded ? findExcess(schema, input) : undefined;
  }

  #partOf(schema: Schema): Part {
    return remembered(this.#parts, schema, () => ({
      shallow: withChildren(schema, (child) => this.#standIn(child)),
      outcomes: new WeakMap(),
    }));
  }

  /** What takes the schema's place within another. */
  #standIn(schema: Schema): Schema {
    return remembered(this.#standIns, schema, () => {
      const { type, checks = [] } = schema._zod.def;
      if (CONTAINERS.has(type)) return this.#lookUp(schema);
      if (type !== 'string') return withChildren(schema, (child) => this.#standIn(child));
      const isDeclared = checks.some((check) => check instanceof z.core.$ZodCheckMaxLength);
      if (isDeclared || !this.#isBounded) return schema;
      return withDefinition(schema, { checks: [z.maxLength(boundOf(schema) ?? 0), ...checks] });
    });
  }

  #lookUp(schema: Schema): Schema {
    const { outcomes } = this.#partOf(schema);
    return z.transform((input, context) => {
      // A list that is given as text, or a value of the wrong type, has not been seen before.
      const { value, issues } = outcomes.get(input as object) ?? this.#checkPart(schema, input);
      outcomes.delete(input as object);
      for (const { path, message } of issues) {
        context.issues.push({ code: 'custom', path: [...path], message, input });
      }
      return value;
    });
  }
}

function parse(schema: Schema, input: unknown): Outcome {
  const { data, error } = z.safeParse(schema, input, PARSE_OPTIONS);
  return { value: data, issues: error?.issues ?? [] };
}

const nullTakers = new WeakMap<Schema, boolean>();

function takesNull(schema: Schema): boolean {
  return remembered(nullTakers, schema, () => z.safeParse(schema, null).success);
}

function remembered<Value>(known: WeakMap<Schema, Value>, key: Schema, make: () => Value): Value {
  if (!known.has(key)) known.set(key, make());
  return known.get(key) as Value;
}

/** The schemas to which this one hands its input. */
function readersOf(definition: Definition): readonly Schema[] {
  if (definition.type === 'union') return definition.options;
  if (definition.type === 'pipe') {
    return [definition.in._zod.def.type === 'transform' ? definition.out : definition.in];
  }
  return 'innerType' in definition ? [definition.innerType] : [];
}

/** The schema of one member of a container. */
function readerOf(definition: Definition, name: string | number): Schema | undefined {
  if (definition.type === 'array') return definition.element;
  if (definition.type === 'record') return definition.valueType;
  const isField = definition.type === 'object' && Object.hasOwn(definition.shape, name);
  return isField ? definition.shape[name] : undefined;
}

function withChildren(schema: Schema, replace: (child: Schema) => Schema): Schema {
  const definition = schema._zod.def as Definition;
  if (SCALARS.has(definition.type)) return schema;
  return withDefinition(schema, replacedChildren(definition, replace));
}

function replacedChildren(definition: Definition, replace: (child: Schema) => Schema): object {
  if ('innerType' in definition) return { innerType: replace(definition.innerType) };
  if (definition.type === 'array') return { element: replace(definition.element) };
  if (definition.type === 'union') return { options: definition.options.map(replace) };
  if (definition.type === 'pipe') {
    return { in: replace(definition.in), out: replace(definition.out) };
  }
  if (definition.type === 'record') {
    return { keyType: replace(definition.keyType), valueType: replace(definition.valueType) };
  }
  if (definition.type === 'object' && definition.catchall === undefined) {
    const fields = Object.entries(definition.shape).map(([name, field]) => [name, replace(field)]);
    return { shape: Object.fromEntries(fields) };
  }
  throw new Error(`A request's schema cannot hold this ${definition.type}: it would be unbounded`);
}

function withDefinition(schema: Schema, changes: object): Schema {
  return z.core.clone(schema, z.core.util.mergeDefs(schema._zod.def, changes));
}
