/** Given a string, Intl formats every digit. TypeScript types that string more narrowly. */
const exact = (value: string | number): number => value as number;

export function formatNumber(value: string | number): string {
  return new Intl.NumberFormat('en', { maximumFractionDigits: 12 }).format(exact(value));
}

export function formatMoney(amount: string, currency: string, places?: number): string {
  const options = { style: 'currency', currency, maximumFractionDigits: places } as const;
  return new Intl.NumberFormat('en', options).format(exact(amount));
}

/** A unit price may be a small fraction of a cent. */
export function formatPrice(amount: string, currency: string): string {
  return formatMoney(amount, currency, 18);
}

export function formatCompact(value: number): string {
  return new Intl.NumberFormat('en', { notation: 'compact' }).format(value);
}

/** Times are shown in UTC, as the API gives them. */
export function formatTime(time: string): string {
  return time.slice(0, 19).replace('T', ' ');
}

export function formatDay(time: string | undefined): string {
  return time?.slice(0, 10) ?? '–';
}

export function inWords(code: string): string {
  return code.toLowerCase().replaceAll('_', ' ');
}
