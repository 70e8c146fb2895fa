// ClickHouse's own HTTP server, out of the engine that the chdb package carries.
// Usage: node clickhouse-server.mjs <arguments of clickhouse-local>
import { createRequire } from 'node:module';
import path from 'node:path';

const require = createRequire(import.meta.url);
const { DataType, load, open } = require('ffi-rs');

const libc = process.platform === 'linux' ? '-gnu' : '';
const binding = require.resolve(`@chdb/lib-${process.platform}-${process.arch}${libc}`);
open({ library: 'chdb', path: path.join(path.dirname(binding), 'libchdb.so') });

const serveForEver =
  'SYSTEM START LISTEN HTTP; ' +
  'SELECT sleepEachRow(1) FROM system.numbers SETTINGS max_block_size = 1 FORMAT Null';
const args = ['clickhouse', ...process.argv.slice(2), `--query=${serveForEver}`];
const result = load({
  library: 'chdb',
  funcName: 'chdb_query_cmdline',
  retType: DataType.External,
  paramsType: [DataType.I32, DataType.StringArray],
  paramsValue: [args.length, args],
});
const error = load({
  library: 'chdb',
  funcName: 'chdb_result_error',
  retType: DataType.String,
  paramsType: [DataType.External],
  paramsValue: [result],
});
console.error(error);
process.exit(1);
