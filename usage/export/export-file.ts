import { type ExportFormat, LAYOUTS, readPage } from './formats.js';

const FILE_CHARACTERS = 32 * 1024 * 1024;

export type PageReader = (cursor: string | undefined) => Promise<string>;

export interface ExportFile {
  readonly text: string;
  readonly events: number;
  readonly cursor: string;
  readonly hasMore: boolean;
}

/** The events after the cursor, up to the size of one file, without a header. */
export async function nextFile(
  read: PageReader,
  format: ExportFormat,
  from: string | undefined,
): Promise<ExportFile> {
  let [text, events, cursor] = ['', 0, from];
  for (;;) {
    const page = readPage(await read(cursor));
    text += LAYOUTS[format].lines(page.events);
    events += page.events.length;
    cursor = page.next_cursor;
    if (!page.has_more || text.length >= FILE_CHARACTERS) {
      return { text, events, cursor, hasMore: page.has_more };
    }
  }
}

/** Saves one file. It appears whole or not at all. */
export type ExportDestination = (name: string, text: string) => Promise<void>;
