/** Lets readers sleep until there is something new. */
export class WakeUp {
  readonly #sleepers = new Set<() => void>();

  /** Resolves at the next `wake`, after `timeoutMs`, or on the abort, whichever is first. */
  wait(timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (timeoutMs <= 0 || signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', finish);
        this.#sleepers.delete(finish);
        resolve();
      };
      const timer = setTimeout(finish, timeoutMs);
      signal?.addEventListener('abort', finish);
      this.#sleepers.add(finish);
    });
  }

  wake(): void {
    for (const finish of this.#sleepers) finish();
  }
}
