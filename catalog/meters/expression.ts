import { type ASTNode, Environment, ParseError } from '@marcbachmann/cel-js';
import { Decimal } from '../../core/decimal.js';
import {
  ARITHMETIC,
  areEqual,
  type ExpressionValue,
  finite,
  MOST_ARGUMENTS,
  NUMBER_FUNCTIONS,
  ORDERINGS,
  settle,
  TEXT_TESTS,
  toNumber,
  toTruth,
  UNUSABLE,
} from './expression-values.js';

export type ReadVariable = (name: string) => ExpressionValue;

export interface CompiledExpression {
  /** The top-level properties that it names. */
  readonly variables: string[];
  /** The most that one evaluation can cost, in the steps of `measuring-cost.ts`. */
  readonly cost: number;
  /** Undefined when the event has none of the variables, or gives no finite number. */
  evaluate(read: ReadVariable): Decimal | undefined;
}

/** Its message completes a sentence that starts with the field's name. */
export class ExpressionError extends Error {
  override readonly name = 'ExpressionError';
}

type Step<Value = ExpressionValue> = (read: ReadVariable) => Value;

/** What a node is known to give before any event is seen. A property may be anything. */
type Kind = 'number' | 'text' | 'condition' | 'anything';

interface Compiled {
  readonly kind: Kind;
  readonly step: Step;
}

const MOST_CHARACTERS = 2000;
const USUAL_COST = 3;
const COSTS: ReadonlyMap<string, number> = new Map(
  Object.entries({ value: 0, '*': 8, '/': 20, '%': 30, round: 30, log: 120, pow: 120, sqrt: 120 }),
);
const parser = new Environment({
  unlistedVariablesAreDyn: true,
  limits: { maxAstNodes: 300, maxDepth: 50, maxCallArguments: MOST_ARGUMENTS },
});

/** The library only parses: its own evaluator works in floats, where 0.1 + 0.2 is not 0.3. */
export function compileExpression(source: string): CompiledExpression {
  const compiler = new Compiler(source);
  const step = compiler.number(parse(source));
  const variables = [...compiler.variables];
  if (variables.length === 0) throw new ExpressionError('must name at least one property');
  return {
    variables,
    cost: compiler.cost,
    evaluate(read): Decimal | undefined {
      if (variables.every((name) => read(name) === undefined)) return undefined;
      const result = step(read);
      return result.isFinite() ? new Decimal(settle(result)) : undefined;
    },
  };
}

function parse(source: string): ASTNode {
  if (source.length > MOST_CHARACTERS) {
    throw new ExpressionError(`must be at most ${MOST_CHARACTERS} characters`);
  }
  try {
    return parser.parse(source).ast;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new ExpressionError(`is not valid CEL: ${error.message.split('\n')[0]}`);
  }
}

function isUnusable(value: ExpressionValue): boolean {
  return typeof value === 'object' && value.isNaN();
}

class Compiler {
  readonly variables = new Set<string>();
  cost = 0;
  readonly #source: string;

  constructor(source: string) {
    this.#source = source;
  }

  number(node: ASTNode): Step<Decimal> {
    const { kind, step } = this.#expect(node, 'number');
    return kind === 'number' ? (step as Step<Decimal>) : (read) => toNumber(step(read));
  }

  #condition(node: ASTNode): Step<boolean | undefined> {
    const { step } = this.#expect(node, 'condition');
    return (read) => toTruth(step(read));
  }

  #expect(node: ASTNode, kind: Kind): Compiled {
    const compiled = this.#compile(node);
    if (compiled.kind === kind || compiled.kind === 'anything') return compiled;
    throw new ExpressionError(`needs a ${kind} in place of ${this.#text(node)}`);
  }

  #compile(node: ASTNode): Compiled {
    this.cost += COSTS.get(node.op === 'call' ? node.args[0] : node.op) ?? USUAL_COST;
    switch (node.op) {
      case 'value':
        return this.#literal(node, node.args);
      case 'id':
        this.variables.add(node.args);
        return { kind: 'anything', step: (read) => read(node.args) };
      case '-_': {
        const operand = this.number(node.args);
        return { kind: 'number', step: (read) => operand(read).neg() };
      }
      case '+':
      case '-':
      case '*':
      case '/':
      case '%': {
        const [left, right] = [this.number(node.args[0]), this.number(node.args[1])];
        const apply = ARITHMETIC[node.op];
        return { kind: 'number', step: (read) => finite(apply(left(read), right(read))) };
      }
      case 'call':
        return this.#call(...node.args);
      case '?:':
        return this.#choice(...node.args);
      default: {
        const test = this.#test(node);
        return { kind: 'condition', step: (read) => test(read) ?? UNUSABLE };
      }
    }
  }

  #test(node: ASTNode): Step<boolean | undefined> {
    switch (node.op) {
      case '!_':
        return negate(this.#condition(node.args));
      case '&&':
      case '||':
        return this.#logic(node.op === '||', ...node.args);
      case '==':
        return this.#isAmong(node.args[0], [node.args[1]]);
      case '!=':
        return negate(this.#isAmong(node.args[0], [node.args[1]]));
      case 'in':
        if (node.args[1].op !== 'list') throw this.#unsupported(node);
        return this.#isAmong(node.args[0], node.args[1].args);
      case '<':
      case '<=':
      case '>':
      case '>=':
        return this.#ordering(ORDERINGS[node.op], ...node.args);
      case 'rcall':
        return this.#textTest(node, ...node.args);
      default:
        throw this.#unsupported(node);
    }
  }

  #literal(node: ASTNode, value: unknown): Compiled {
    if (typeof value === 'string') return { kind: 'text', step: () => value };
    if (typeof value === 'boolean') return { kind: 'condition', step: () => value };
    if (typeof value !== 'number' && typeof value !== 'bigint') throw this.#unsupported(node);
    // The parser has already rounded a fraction to a float, so its digits come from the source.
    const number = toNumber(typeof value === 'bigint' ? String(value) : this.#text(node));
    return { kind: 'number', step: () => number };
  }

  #call(name: string, nodes: readonly ASTNode[]): Compiled {
    const known = NUMBER_FUNCTIONS.get(name);
    if (known === undefined) {
      const names = [...NUMBER_FUNCTIONS.keys()].join(', ');
      throw new ExpressionError(`calls ${name}, which is not one of ${names}`);
    }
    if (nodes.length < known.leastArguments || nodes.length > known.mostArguments) {
      throw new ExpressionError(`cannot call ${name} with ${nodes.length} argument(s)`);
    }
    const operands = nodes.map((node) => this.number(node));
    const step: Step = (read) => {
      const values = operands.map((operand) => operand(read)) as [Decimal, ...Decimal[]];
      return values.some(isUnusable) ? UNUSABLE : finite(known.apply(...values));
    };
    return { kind: 'number', step };
  }

  #choice(condition: ASTNode, ifTrue: ASTNode, ifFalse: ASTNode): Compiled {
    const test = this.#condition(condition);
    const [yes, no] = [this.#compile(ifTrue), this.#compile(ifFalse)];
    const step: Step = (read) => {
      const truth = test(read);
      return truth === undefined ? UNUSABLE : (truth ? yes : no).step(read);
    };
    return { kind: yes.kind === no.kind ? yes.kind : 'anything', step };
  }

  /** As in CEL, a side that decides the result hides an unusable other side. */
  #logic(deciding: boolean, leftNode: ASTNode, rightNode: ASTNode): Step<boolean | undefined> {
    const sides = [this.#condition(leftNode), this.#condition(rightNode)];
    return (read) => {
      const truths = sides.map((side) => side(read));
      if (truths.includes(deciding)) return deciding;
      return truths.includes(undefined) ? undefined : !deciding;
    };
  }

  #isAmong(node: ASTNode, candidateNodes: readonly ASTNode[]): Step<boolean | undefined> {
    const subject = this.#compile(node).step;
    const candidates = candidateNodes.map((candidate) => this.#compile(candidate).step);
    return (read) => {
      const value = subject(read);
      const others = candidates.map((candidate) => candidate(read));
      if (isUnusable(value) || others.some(isUnusable)) return undefined;
      return others.some((other) => areEqual(value, other));
    };
  }

  #ordering(
    accepts: (order: number) => boolean,
    leftNode: ASTNode,
    rightNode: ASTNode,
  ): Step<boolean | undefined> {
    const [left, right] = [this.number(leftNode), this.number(rightNode)];
    return (read) => {
      const order = settle(left(read)).comparedTo(settle(right(read)));
      return Number.isNaN(order) ? undefined : accepts(order);
    };
  }

  #textTest(node: ASTNode, name: string, target: ASTNode, nodes: ASTNode[]): Step<boolean> {
    const test = TEXT_TESTS.get(name);
    const [partNode, surplus] = nodes;
    if (test === undefined || partNode === undefined || surplus) throw this.#unsupported(node);
    const [text, part] = [this.#expect(target, 'text').step, this.#expect(partNode, 'text').step];
    return (read) => {
      const [whole, sought] = [text(read), part(read)];
      return typeof whole === 'string' && typeof sought === 'string' && test(whole, sought);
    };
  }

  #unsupported(node: ASTNode): ExpressionError {
    return new ExpressionError(`uses ${this.#text(node)}, which a meter cannot evaluate`);
  }

  #text(node: ASTNode): string {
    return this.#source.slice(node.start, node.end);
  }
}

function negate(test: Step<boolean | undefined>): Step<boolean | undefined> {
  return (read) => {
    const truth = test(read);
    return truth === undefined ? undefined : !truth;
  };
}
