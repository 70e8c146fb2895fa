/** A bigint keeps every digit, and NaN stays visible instead of becoming null. */
export function toExactJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    typeof item === 'bigint' || (typeof item === 'number' && !Number.isFinite(item))
      ? String(item)
      : item,
  );
}
