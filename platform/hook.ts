/**
 * A call from a module to those built after it. Only the wiring binds one, so that all of them can
 * be read in one place. To use one that is not bound is an error, and never an empty answer.
 */
export class Hook<Target> {
  readonly #name: string;
  #target: Target | undefined;

  constructor(name: string) {
    this.#name = name;
  }

  bind(target: Target): void {
    if (this.#target !== undefined) throw new Error(`The hook ${this.#name} is already bound`);
    this.#target = target;
  }

  get target(): Target {
    if (this.#target === undefined) throw new Error(`The hook ${this.#name} is not bound`);
    return this.#target;
  }
}
