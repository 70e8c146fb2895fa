import { OperatorError } from '../../core/errors.js';
import type { Variables } from '../../platform/read-settings.js';
import { withAwsVariables } from '../../sdk/events/bucket-access.js';
import { bucketFallback, folderFallback } from '../../sdk/index.js';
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

export type Destination = (name: string, text: string) => Promise<void>;

/** A folder, or `s3://bucket/prefix`. A file appears whole or not at all. */
export function openDestination(target: string, variables: Variables): Destination {
  const [, bucket, path = ''] = /^s3:\/\/([^/]+)\/?(.*?)\/*$/.exec(target) ?? [];
  const explain = (error: unknown): never => {
    // A host with several addresses fails with a code and no message.
    const { message, code } = error as NodeJS.ErrnoException;
    throw new OperatorError(`Cannot export to ${target}: ${message || code}`);
  };
  try {
    if (bucket === undefined && target.includes('://')) throw new Error('give a folder, or s3://');
    const store = bucket
      ? bucketFallback({ bucket, prefix: path && `${path}/`, ...withAwsVariables({}, variables) })
      : folderFallback(target);
    return (name, text) => store.save(name, text).catch(explain);
  } catch (error) {
    return explain(error);
  }
}
