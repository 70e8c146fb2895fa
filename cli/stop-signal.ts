/** npm passes on a Ctrl-C that its child has had already, and that echo is not a second one. */
const ECHO_MS = 1000;
const INTERRUPTED = 130;

/** Aborts at SIGTERM, SIGINT or SIGHUP. A second Ctrl-C ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  let firstAt = Number.POSITIVE_INFINITY;
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) {
    process.on(signal, () => {
      if (signal === 'SIGINT' && Date.now() - firstAt > ECHO_MS) process.exit(INTERRUPTED);
      firstAt = Math.min(firstAt, Date.now());
      controller.abort();
    });
  }
  return controller.signal;
}
