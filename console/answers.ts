// The fields of the API's answers that more than one page reads.

export interface Page<Item> {
  readonly items: readonly Item[];
  readonly pagination: { readonly total: number };
}

export interface Customer {
  readonly id: string;
  readonly external_id: string;
  readonly name: string;
  readonly email?: string;
  readonly created_at: string;
}

export interface Meter {
  readonly id: string;
  readonly name: string;
  readonly event_name: string;
  readonly aggregation: { type: string; field?: string; expression?: string };
  readonly filters: readonly { key: string; values: string[] }[];
}

export interface Price {
  readonly id: string;
  readonly display_name?: string;
  readonly meter?: Meter;
  readonly currency: string;
  readonly billing_period: string;
  readonly billing_model: string;
  readonly amount: string;
  readonly tier_mode?: string;
  readonly tiers?: readonly { up_to_decimal?: string; unit_amount: string }[];
  readonly transform_quantity?: { divide_by_decimal: string };
}

export interface Plan {
  readonly id: string;
  readonly name: string;
  readonly plan_status: string;
  readonly prices: readonly Price[];
}

export interface Wallet {
  readonly id: string;
  readonly currency: string;
  readonly wallet_status: string;
  readonly wallet_type: string;
}
