/**
 * By `METHOD /path`, what each route takes and answers. The build replaces this file's declaration
 * with one that is generated from the OpenAPI document.
 */
export interface Operations {
  [route: `${string} /${string}`]: {
    input: { params?: object; query?: object; body?: unknown };
    output: unknown;
  };
}
