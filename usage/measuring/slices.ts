/** A worker then takes the next caller's slice, and an abandoned query stops within it. */
export const SLICE_COST = 100_000;
/** The main thread takes in a slice's results at one go. */
const SLICE_LINES = 2000;
const NEWLINE = 0x0a;

/** Cuts lines of events into copies that each take a worker a moment, at this cost an event. */
export function* slicesOf(
  lines: Buffer,
  eventCost: number,
  mostLines: number = SLICE_LINES,
): Generator<Uint8Array> {
  const size = Math.max(1, Math.min(mostLines, Math.floor(SLICE_COST / eventCost)));
  for (let start = 0, end = 0; start < lines.length; start = end) {
    for (let count = 0; count < size && end < lines.length; count++) {
      end = lines.indexOf(NEWLINE, end) + 1 || lines.length;
    }
    yield new Uint8Array(lines.subarray(start, end));
  }
}

export function parseLines<Row>(slice: Uint8Array): Row[] {
  const text = Buffer.from(slice.buffer, slice.byteOffset, slice.length).toString();
  return JSON.parse(`[${text.trimEnd().replaceAll('\n', ',')}]`);
}
