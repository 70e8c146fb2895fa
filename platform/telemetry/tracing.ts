export type SpanAttributes = Readonly<Record<string, string | number>>;

export interface RequestSpan {
  /** Spans that `work` begins, and lines that it logs, belong to this request. */
  within<Result>(work: () => Result): Result;
  end(status: number): void;
}

/** Traces are named by their W3C `traceparent`, or by `''` where nothing is being recorded. */
export interface Tracing {
  /** Absent when tracing is off, so that a request pays nothing for it. */
  readonly startRequest?: (operation: string, method: string, traceparent: string) => RequestSpan;
  current(): string;
  /** A span inside the current one. Outside any, `work` just runs. */
  child<Result>(
    name: string,
    attributes: SpanAttributes,
    work: () => Promise<Result>,
  ): Promise<Result>;
  /**
   * A span for work that serves many: a child of the first cause, linked to the others. Without a
   * cause, `work` just runs.
   */
  follow<Result>(
    name: string,
    causes: Iterable<string>,
    work: (traceparent: string) => Promise<Result>,
  ): Promise<Result>;
  /** A trace of its own. */
  root<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
}

export const NO_TRACING: Tracing = {
  current: () => '',
  child: (_name, _attributes, work) => work(),
  follow: (_name, _causes, work) => work(''),
  root: (_name, work) => work(),
};
