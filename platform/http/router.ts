import { ApiError } from '../../core/errors.js';

export interface Match<Target> {
  readonly target: Target;
  readonly params: Readonly<Record<string, string>>;
}

interface Leaf<Target> {
  readonly target: Target;
  readonly parameterNames: readonly string[];
}

class Branch<Target> {
  readonly fixed = new Map<string, Branch<Target>>();
  readonly leaves = new Map<string, Leaf<Target>>();
  parameter: Branch<Target> | undefined;
}

const NO_PARAMS = Object.freeze({});

/** Finds a target by method and path. A fixed segment wins over a parameter. */
export class Router<Target> {
  readonly #root = new Branch<Target>();
  /** Paths without parameters, matched without splitting or allocating. */
  readonly #plain = new Map<string, Map<string, Match<Target>>>();

  /** False, with nothing changed, if that method and path already have a target. */
  add(method: string, path: string, target: Target): boolean {
    const parameterNames: string[] = [];
    let branch = this.#root;
    for (const segment of segmentsOf(path)) {
      if (segment.startsWith('{')) {
        parameterNames.push(segment.slice(1, -1));
        branch.parameter ??= new Branch();
        branch = branch.parameter;
      } else {
        const next = branch.fixed.get(segment) ?? new Branch();
        branch.fixed.set(segment, next);
        branch = next;
      }
    }
    if (branch.leaves.has(method)) return false;
    branch.leaves.set(method, { target, parameterNames });
    if (parameterNames.length === 0) {
      const byMethod = this.#plain.get(path) ?? new Map();
      this.#plain.set(path, byMethod.set(method, { target, params: NO_PARAMS }));
    }
    return true;
  }

  find(method: string, path: string): Match<Target> | undefined {
    const plain = this.#plain.get(path)?.get(method);
    if (plain !== undefined) return plain;
    for (const [branch, values] of walk(this.#root, segmentsOf(path), [])) {
      const leaf = branch.leaves.get(method);
      if (leaf === undefined) continue;
      const params = leaf.parameterNames.map((name, index) => [name, decode(values[index] ?? '')]);
      return { target: leaf.target, params: Object.fromEntries(params) };
    }
    return undefined;
  }

  methodsAt(path: string): string[] {
    const branches = [...walk(this.#root, segmentsOf(path), [])];
    return [...new Set(branches.flatMap(([branch]) => [...branch.leaves.keys()]))].sort();
  }
}

function segmentsOf(path: string): string[] {
  return path.replace(/\/$/, '').split('/');
}

/** Every branch that the segments lead to, best first, with its parameters' values. */
function* walk<Target>(
  branch: Branch<Target>,
  [segment, ...rest]: string[],
  values: string[],
): Generator<[Branch<Target>, string[]]> {
  if (segment === undefined) return yield [branch, values];
  const fixed = branch.fixed.get(segment);
  if (fixed !== undefined) yield* walk(fixed, rest, values);
  if (branch.parameter !== undefined && segment !== '') {
    yield* walk(branch.parameter, rest, [...values, segment]);
  }
}

function decode(segment: string): string {
  try {
    const text = decodeURIComponent(segment);
    if (!text.includes('\0')) return text;
  } catch {}
  throw new ApiError('validation_error', 'The path must be percent-encoded UTF-8, without NUL');
}
