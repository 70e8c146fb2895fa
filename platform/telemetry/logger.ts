import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from 'pino';

const MAX_CAUSES = 4;
const MAX_TEXT = 4000;

/** Keys and webhook secrets, and the password in any URL. */
const SECRETS = /\b(mk_|whsec_)[\w+/=-]{16,}|(:\/\/[^\s:/@"]*:)[^\s"]+(?=@)/g;

function redactSecrets(line: string): string {
  return line.replace(SECRETS, '$1$2[redacted]');
}

export interface LoggerHooks {
  /** Members to add to a line. */
  readonly context?: () => object;
  /** Gets a copy of each line, with its secrets already gone. */
  readonly mirror?: (line: string) => void;
}

/** JSON lines on standard error. Standard output is left to what commands print for people. */
export function createLogger(level: string, { context, mirror }: LoggerHooks = {}): Logger {
  const output = standardError();
  return pino(
    {
      level,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: (error: unknown) => describeError(error, MAX_CAUSES) },
      mixin: context,
    },
    {
      write(line): void {
        const safe = redactSecrets(line);
        output.write(safe);
        mirror?.(safe);
      },
    },
  );
}

/** A line that cannot be written, as on a full disk, is dropped rather than ending the process. */
function standardError(): DestinationStream {
  const open = (): DestinationStream =>
    destination({ fd: 2, sync: true }).once('error', () => {
      stream = open();
    });
  let stream = open();
  return { write: (line) => stream.write(line) };
}

/** Only these members: a driver's error may also carry its connection, or the row it refused. */
function describeError(error: unknown, causes: number): unknown {
  if (!(error instanceof Error)) return error === undefined ? undefined : String(error);
  return {
    type: error.name,
    code: (error as NodeJS.ErrnoException).code,
    message: error.message.slice(0, MAX_TEXT),
    stack: error.stack?.slice(0, MAX_TEXT),
    cause: causes > 0 ? describeError(error.cause, causes - 1) : undefined,
  };
}
