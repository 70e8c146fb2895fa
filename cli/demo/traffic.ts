import type { Meterline } from '../../sdk/index.js';
import { type DemoCustomer, IMAGES, TOKENS } from './business.js';

const MODELS = ['small', 'large', 'reasoning'];
const MEAN_TOKENS = 1000;

/** What the business's own servers would do: track each completion, and ask before each image. */
export class Traffic {
  readonly #client: Meterline;
  readonly #customer: { readonly external_customer_id: string };

  constructor(client: Meterline, customer: DemoCustomer) {
    this.#client = client;
    this.#customer = { external_customer_id: customer.externalId };
  }

  serveCompletions(count: number): void {
    for (let index = 0; index < count; index++) {
      const tokens = Math.round(MEAN_TOKENS * (0.2 + 1.6 * Math.random()));
      const properties = { tokens, model: MODELS[index % MODELS.length] };
      this.#client.track({ ...this.#customer, event_name: TOKENS.eventName, properties });
    }
  }

  /** Answers false once the customer is refused. */
  async serveImages(count: number): Promise<boolean> {
    for (let index = 0; index < count; index++) {
      const query = { ...this.#customer, feature: IMAGES.lookupKey, max_age: 0 };
      const { allowed } = (await this.#client.check(query)) as { allowed: boolean };
      if (!allowed) return false;
      await this.#client.trackAndWait({ ...this.#customer, event_name: IMAGES.eventName });
    }
    return true;
  }
}
