import pg from 'pg';

const CONNECT_TIMEOUT_MS = 15_000;
const QUERY_TIMEOUT_MS = 5 * 60_000;
const KEEP_ALIVE_DELAY_MS = 10_000;

const BIGINT_ARRAY = 1016;
const TEXT_ARRAY = 1009;
const NUMERIC_ARRAY = 1231;
const TIMESTAMPTZ_ARRAY = 1185;

type Parser = (text: string) => unknown;

const builtIn = pg.types.getTypeParser as (oid: number) => Parser;
const parseTexts = builtIn(TEXT_ARRAY) as (text: string) => (string | null)[];
const parseDate = builtIn(pg.types.builtins.TIMESTAMPTZ);
const parseInstant: Parser = (text) => Number(parseDate(text));

function arrayOf(parse: Parser): Parser {
  return (text) => parseTexts(text).map((item) => (item === null ? null : parse(item)));
}

const PARSERS = new Map<number, Parser>([
  [pg.types.builtins.INT8, Number],
  [pg.types.builtins.TIMESTAMPTZ, parseInstant],
  [pg.types.builtins.DATE, String],
  [BIGINT_ARRAY, arrayOf(Number)],
  [TIMESTAMPTZ_ARRAY, arrayOf(parseInstant)],
  // The driver would read these as floats.
  [NUMERIC_ARRAY, parseTexts],
]);

pg.defaults.parseInputDatesAsUTC = true;

export function connectionConfig(url: string): pg.ClientConfig {
  return {
    connectionString: url,
    application_name: 'meterline',
    options: '-c TimeZone=UTC -c DateStyle=ISO -c jit=off',
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: QUERY_TIMEOUT_MS,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_DELAY_MS,
    types: { getTypeParser: (oid: number) => PARSERS.get(oid) ?? builtIn(oid) },
  };
}

/** The SQLSTATE of an error that the server reported. */
export function sqlState(error: unknown): string | undefined {
  return error instanceof pg.DatabaseError ? error.code : undefined;
}
