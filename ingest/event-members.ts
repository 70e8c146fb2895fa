import { JsonKind, type JsonScanner, JsonSpan } from '../core/json-scanner.js';

/** Where the members of one event's JSON object lie. Members with other names are passed over. */
export class EventMembers {
  readonly customer: JsonSpan = new JsonSpan();
  readonly name: JsonSpan = new JsonSpan();
  readonly id: JsonSpan = new JsonSpan();
  readonly timestamp: JsonSpan = new JsonSpan();
  readonly source: JsonSpan = new JsonSpan();
  readonly properties: JsonSpan = new JsonSpan();
  readonly idempotencyKey: JsonSpan = new JsonSpan();
  byteLength = 0;
  /** Of the deepest member: flat properties are 1. */
  nesting = 0;
  readonly #unknown = new JsonSpan();
  readonly #names = [
    'external_customer_id',
    'event_name',
    'event_id',
    'timestamp',
    'properties',
    'source',
    'idempotency_key',
  ].map((name) => Buffer.from(name));
  readonly #spans = [
    this.customer,
    this.name,
    this.id,
    this.timestamp,
    this.properties,
    this.source,
    this.idempotencyKey,
  ];

  /** Reads the object that the scanner stands at. */
  read(scanner: JsonScanner): void {
    const start = scanner.position;
    const spans = this.#spans;
    for (let index = 0; index < spans.length; index++) {
      (spans[index] as JsonSpan).kind = JsonKind.Absent;
    }
    this.nesting = 0;
    for (let more = scanner.firstMember(); more; more = scanner.nextMember()) {
      scanner.readValue(spans[scanner.indexOfKey(this.#names)] ?? this.#unknown);
      if (scanner.depth > this.nesting) this.nesting = scanner.depth;
    }
    this.byteLength = scanner.position - start;
  }
}
