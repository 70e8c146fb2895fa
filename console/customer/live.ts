/** How often a customer's page reads its figures again. */
export const LIVE = { everyMs: 5000 };

export interface OfCustomer {
  readonly customerId: string;
}
