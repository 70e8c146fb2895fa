import { OperatorError } from '../../core/errors.js';
import type { Variables } from '../../platform/read-settings.js';
import { withAwsVariables } from '../../sdk/events/bucket-access.js';
import { bucketFallback, folderFallback } from '../../sdk/index.js';
import type { ExportDestination } from '../../usage/export/export-file.js';

/** A folder, or `s3://bucket/prefix`. */
export function openDestination(target: string, variables: Variables): ExportDestination {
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
