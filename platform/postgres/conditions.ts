/** A piece of a WHERE clause, with its values kept apart from its text. */
export interface Condition {
  readonly text: readonly string[];
  readonly values: readonly unknown[];
}

/**
 * Tags a condition: where`plan_id = ANY(${query.plan_ids})`. Values become parameters. One that is
 * undefined or an empty list means that the caller did not ask, and drops the condition.
 */
export function where(text: TemplateStringsArray, ...values: unknown[]): Condition | undefined {
  const isUnset = (value: unknown): boolean =>
    value === undefined || (Array.isArray(value) && value.length === 0);
  return values.some(isUnset) ? undefined : { text, values };
}

export function joinConditions(conditions: readonly (Condition | undefined)[]): {
  text: string;
  values: unknown[];
} {
  const values: unknown[] = [];
  const pieces = conditions
    .filter((condition) => condition !== undefined)
    .map((condition) =>
      condition.text.reduce(
        (text, next, index) => `${text}$${values.push(condition.values[index - 1])}${next}`,
      ),
    );
  return { text: pieces.map((piece) => `(${piece})`).join(' AND '), values };
}

export function toDate(instant: number | undefined): Date | undefined {
  return instant === undefined ? undefined : new Date(instant);
}

/** Rows whose metadata has all of these keys and values. */
export function withMetadata(metadata: object | undefined): Condition | undefined {
  return where`metadata @> ${metadata && JSON.stringify(metadata)}::jsonb`;
}

/** An ILIKE pattern that finds the text itself, wherever it stands. */
export function containing(text: string): string {
  return `%${text.replace(/[\\%_]/g, '\\$&')}%`;
}
