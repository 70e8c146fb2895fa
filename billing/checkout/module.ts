import { z } from 'zod';
import { MINUTE_MS } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { choiceField, nameField } from '../../platform/http/fields.js';
import { type Route, readRoute, type WriteRequest, writeRoute } from '../../platform/http/route.js';
import type { Job, Module } from '../../platform/module.js';
import type { Outbox } from '../../platform/outbox.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { searchSchema } from '../../platform/records/search.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { ContractContext } from '../contracts/context.js';
import type { ContractsModule } from '../contracts/module.js';
import { confirmSession, openSession } from './checkout.js';
import { checkoutSchema, customerDataSchema } from './schemas.js';
import {
  CHECKOUT_STATUSES,
  type CheckoutSession,
  type CheckoutStatus,
  checkoutStatusAt,
  messageAbout,
  presentSession,
  type SessionResponse,
  sessionResponse,
  sessionTable,
} from './session.js';

const TAG = 'Checkout';
const EXPIRIES_PER_BATCH = 100;

interface CheckoutContext extends ContractContext {
  readonly outbox: Outbox;
}

export function createCheckout(dependencies: {
  readonly contracts: ContractsModule;
  readonly outbox: Outbox;
}): Module {
  const context = { ...dependencies.contracts.context, outbox: dependencies.outbox };
  return { routes: checkoutRoutes(context), jobs: [expiryJob(context)] };
}

async function announce(
  { outbox, platform }: CheckoutContext,
  transaction: Transaction,
  session: CheckoutSession,
): Promise<SessionResponse> {
  const shown = await presentSession(transaction, session, platform.clock.now());
  await outbox.enqueue(transaction, [messageAbout(shown)]);
  return shown;
}

/** Asking again for the outcome that a session already has changes nothing. */
async function conclude(
  context: CheckoutContext,
  { transaction, environmentId, params }: WriteRequest<'{id}'>,
  outcome: CheckoutStatus,
  finish: (session: CheckoutSession) => Promise<CheckoutSession> | CheckoutSession,
): Promise<SessionResponse> {
  const session = await sessionTable.require(transaction, environmentId, params.id, 'lock');
  const now = context.platform.clock.now();
  const status = checkoutStatusAt(session, now);
  if (status === outcome) return presentSession(transaction, session, now);
  if (status !== 'open') {
    const state = status === 'closed' ? 'has expired' : `is ${status}`;
    throw new ApiError('invalid_operation', `${session.id} ${state}, so it cannot be ${outcome}`);
  }
  const finished = { ...(await finish(session)), checkoutStatus: outcome, updatedAt: now };
  return announce(context, transaction, await sessionTable.update(transaction, finished));
}

function checkoutRoutes(context: CheckoutContext): Route[] {
  const { database, clock } = context.platform;
  const common = { tag: TAG, scope: 'admin', method: 'POST', response: sessionResponse } as const;
  return [
    writeRoute({
      ...common,
      path: '/v1/checkouts',
      aliases: [{ method: 'POST', path: '/v1/checkout-sessions' }],
      operationId: 'createCheckoutSession',
      summary: 'Open a checkout session for a new contract or an amendment',
      body: checkoutSchema,
      status: 201,
      async handle(write) {
        const session = await openSession(context, write, write.body);
        await sessionTable.insert(write.transaction, session);
        return announce(context, write.transaction, session);
      },
    }),
    readRoute({
      ...common,
      scope: 'read',
      method: 'GET',
      path: '/v1/checkouts/{id}',
      aliases: [{ method: 'GET', path: '/v1/checkout-sessions/{id}' }],
      operationId: 'getCheckoutSession',
      summary: 'Get a checkout session',
      async handle({ environmentId, params }) {
        const session = await sessionTable.require(database, environmentId, params.id);
        return presentSession(database, session, clock.now());
      },
    }),
    writeRoute({
      ...common,
      path: '/v1/checkouts/{id}/confirm',
      aliases: [{ method: 'POST', path: '/v1/checkout-sessions/{id}/confirm' }],
      operationId: 'confirmCheckoutSession',
      summary: 'Confirm a session, which activates or amends its contract',
      body: z.object({ customer_data: customerDataSchema.nullish() }),
      handle: (write) =>
        conclude(context, write, 'completed', (session) =>
          confirmSession(context, write, session, write.body.customer_data),
        ),
    }),
    writeRoute({
      ...common,
      path: '/v1/checkouts/{id}/cancel',
      aliases: [{ method: 'POST', path: '/v1/checkout-sessions/{id}/cancel' }],
      operationId: 'cancelCheckoutSession',
      summary: 'Cancel an open session',
      handle: (write) => conclude(context, write, 'cancelled', (session) => session),
    }),
    ...searchRoutes({
      path: '/v1/checkouts',
      tag: TAG,
      entity: 'CheckoutSession',
      request: searchSchema.extend({
        customer_id: nameField.optional(),
        contract_id: nameField.optional(),
        checkout_status: choiceField(CHECKOUT_STATUSES).optional(),
      }),
      item: sessionResponse,
      async find(environmentId, request) {
        const now = clock.now();
        const { found, total } = await sessionTable.search(database, environmentId, request, [
          where`customer_id = ${request.customer_id}`,
          where`contract_id = ${request.contract_id}`,
          where`${request.checkout_status} = CASE WHEN checkout_status = 'open'
            AND expires_at <= ${new Date(now)} THEN 'closed' ELSE checkout_status END`,
        ]);
        const items: SessionResponse[] = [];
        for (const session of found) items.push(await presentSession(database, session, now));
        return { items, total };
      },
    }),
  ];
}

function expiryJob(context: CheckoutContext): Job {
  const { database, clock } = context.platform;
  const closeBatch = (): Promise<number> =>
    database.transaction(async (transaction) => {
      const rows = await transaction.query(
        `UPDATE checkout_sessions SET checkout_status = 'closed', updated_at = $1
         WHERE id IN (SELECT id FROM checkout_sessions
           WHERE checkout_status = 'open' AND expires_at <= $1 LIMIT $2 FOR UPDATE SKIP LOCKED)
         RETURNING *`,
        [new Date(clock.now()), EXPIRIES_PER_BATCH],
      );
      for (const row of rows) await announce(context, transaction, sessionTable.rows.fromRow(row));
      return rows.length;
    });
  return {
    name: 'checkout-expiry',
    everyMs: MINUTE_MS,
    async run(signal): Promise<void> {
      while (!signal.aborted && (await closeBatch()) === EXPIRIES_PER_BATCH);
    },
  };
}
