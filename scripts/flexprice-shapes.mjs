// Prints platform/http/flexprice-shapes.json: the optional keys that the installed @flexprice/sdk
// looks for in each answer.
import { readdirSync, readFileSync } from 'node:fs';

const root = new URL('./', import.meta.resolve('@flexprice/sdk'));
const models = await import(new URL('sdk/models/index.js', root));
const SUFFIX = '$inboundSchema';
const names = new Map(
  Object.entries(models)
    .filter(([name]) => name.endsWith(SUFFIX))
    .map(([name, schema]) => [schema, name.slice(0, -SUFFIX.length)]),
);
const shapes = {};

/** The name of the object's shape, through optionals, lists and transforms. A map ends in `*`. */
function shapeOf(schema, name) {
  const { def } = schema._zod;
  const known = names.get(schema) ?? name;
  if (def.type === 'pipe') return shapeOf(def.in, known);
  if (def.type === 'lazy') return shapeOf(def.getter());
  if (def.type === 'union') return shapeOf(def.options.at(-1));
  if (def.type === 'array') return shapeOf(def.element);
  if (def.type === 'record') return shapeOf(def.valueType)?.concat('*');
  if (def.innerType) return shapeOf(def.innerType);
  if (def.type !== 'object' || known === undefined) return undefined;
  if (!(known in shapes)) {
    shapes[known] = '';
    shapes[known] = Object.entries(def.shape)
      .filter(([, field]) => field._zod.def.type === 'union')
      .map(([key, field]) => [key, shapeOf(field)].filter(Boolean).join(':'))
      .join(' ');
  }
  return known;
}

const operations = {};
for (const file of readdirSync(new URL('funcs/', root)).filter((each) => each.endsWith('.js'))) {
  const source = readFileSync(new URL(`funcs/${file}`, root), 'utf8');
  const path = /pathToFunc\("(?:\/v1)?([^"]*)"/.exec(source)[1].replace(/\{\w+\}/g, '{}');
  const method = /method: "(\w+)"/.exec(source)[1];
  const model = /M\.json\(20\d, (?:z\.array\()?models\s*\.(\w+)\$/.exec(source)?.[1];
  const shape = model && shapeOf(models[model + SUFFIX]);
  if (shape) operations[`${method} /v1${path}`] = shape;
}
console.log(JSON.stringify({ operations, shapes }, null, 2));
