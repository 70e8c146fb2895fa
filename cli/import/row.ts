const EVENT_FIELDS = [
  'event_id',
  'event_name',
  'external_customer_id',
  'timestamp',
  'source',
  'properties',
] as const;
export type EventField = (typeof EVENT_FIELDS)[number];

/** One record of a file, with its values under the file's own names. */
export interface Row {
  readonly line: number;
  /** As the file has it, for the list of rejected rows. */
  readonly text: string;
  /** From a table they are all text. From JSON they are as parsed, with exact numbers. */
  readonly values: readonly (readonly [name: string, value: unknown])[];
  /** Why it could not be read. */
  readonly fault?: string;
}

/** A fault of one row, which does not stop the import. */
export class RowError extends Error {}

/** `Event ID`, `event-id` and `eventId` are all one name. */
export function foldName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_\-\u200b]/g, '');
}

/** Says what each of a file's names stands for: a field of the event, or else a property. */
export class Naming {
  readonly #targets = new Map<string, string>();

  /** `mapped` pairs a field or a property with the column that holds it. */
  constructor(mapped: readonly (readonly [target: string, column: string])[]) {
    const taken = new Set(mapped.map(([target]) => foldName(target)));
    for (const field of EVENT_FIELDS) {
      if (!taken.has(foldName(field))) this.#targets.set(foldName(field), field);
    }
    for (const [target, column] of mapped) this.#targets.set(foldName(column), target);
  }

  resolve(name: string): { field: EventField } | { property: string } {
    const target = this.#targets.get(foldName(name));
    const field = EVENT_FIELDS.find((each) => each === target);
    return field === undefined ? { property: target ?? name } : { field };
  }
}
