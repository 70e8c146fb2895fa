import { type FieldProblem, invalidFields } from '../../core/errors.js';
import type { MeterDefinition, MeterFilter } from '../../core/meter-rule.js';
import { compileExpression, ExpressionError } from './expression.js';
import type { MeterRequest } from './schemas.js';

type Aggregation = MeterRequest['aggregation'];
type Measure = Omit<MeterDefinition, 'eventName' | 'filters' | 'resetUsage'>;

export function readDefinition(request: MeterRequest): MeterDefinition {
  return {
    eventName: request.event_name,
    ...readMeasure(request.aggregation),
    filters: mergeFilters(request.filters ?? []),
    resetUsage: request.reset_usage ?? 'BILLING_PERIOD',
  };
}

export function readMeasure(given: Aggregation): Measure {
  const problems = findProblems(given);
  if (problems.length > 0) throw invalidFields(problems);
  return {
    aggregation: given.type,
    field: given.type === 'COUNT' ? undefined : (given.field ?? undefined),
    expression: given.expression ?? undefined,
    multiplier: takesMultiplier(given) ? given.multiplier?.toString() : undefined,
    bucketSize: given.bucket_size ?? undefined,
    groupBy: given.group_by ?? undefined,
  };
}

/** Filters on the same key become one, which takes the values of either. */
export function mergeFilters(filters: readonly MeterFilter[]): MeterFilter[] {
  const byKey = new Map<string, Set<string>>();
  for (const { key, values } of filters) {
    byKey.set(key, new Set([...(byKey.get(key) ?? []), ...values]));
  }
  return [...byKey].map(([key, values]) => ({ key, values: [...values] }));
}

function takesMultiplier({ type, expression }: Aggregation): boolean {
  return type === 'SUM_WITH_MULTIPLIER' || Boolean(expression);
}

function findProblems(given: Aggregation): FieldProblem[] {
  const { type, field, expression, multiplier, bucket_size, group_by } = given;
  const problems: FieldProblem[] = [];
  const refuse = (name: keyof Aggregation, message: string): void => {
    problems.push({ path: `aggregation.${name}`, message });
  };
  if (!expression) {
    if (!field && type !== 'COUNT') refuse('field', `is required for ${type}`);
  } else if (type === 'COUNT' || type === 'COUNT_UNIQUE') {
    refuse('expression', `cannot be used with ${type}`);
  } else if (field) {
    refuse('expression', 'takes the place of field: send only one of them');
  } else {
    try {
      compileExpression(expression);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      refuse('expression', error.message);
    }
  }
  if (type === 'SUM_WITH_MULTIPLIER' && !multiplier)
    refuse('multiplier', `is required for ${type}`);
  if (multiplier && !multiplier.eq(1) && !takesMultiplier(given)) {
    refuse('multiplier', 'needs the type SUM_WITH_MULTIPLIER, or an expression');
  }
  if (bucket_size && type !== 'MAX' && type !== 'SUM') {
    refuse('bucket_size', 'needs the type MAX or SUM');
  }
  if (group_by && !bucket_size) refuse('group_by', 'needs a bucket_size');
  return problems;
}
