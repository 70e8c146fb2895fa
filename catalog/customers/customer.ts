import type { BaseRecord, Metadata } from '../../platform/records/record.js';

export interface Customer extends BaseRecord {
  /** The name under which events arrive. It cannot change while anything bills the customer. */
  readonly externalId: string;
  readonly name: string;
  readonly email?: string;
  readonly contact?: string;
  readonly addressLine1?: string;
  readonly addressLine2?: string;
  readonly addressCity?: string;
  readonly addressState?: string;
  readonly addressPostalCode?: string;
  readonly addressCountry?: string;
  /** An IANA name, and the zone of new subscriptions that name none. */
  readonly timezone: string;
  /** A parent has no parent of its own. */
  readonly parentCustomerId?: string;
  readonly metadata: Metadata;
}

/** A customer as a request names one. If both are given, they must agree. */
export interface CustomerReference {
  readonly id?: string;
  readonly externalId?: string;
}
