import { z } from 'zod';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  decimalText,
  nameField,
  nonNegativeDecimalField,
  positiveDecimalField,
  timestampText,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import { type Route, readRoute, writeRoute } from '../../../platform/http/route.js';
import { customerKey } from '../answers/change-times.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { commitReservation, releaseReservation } from './close-reservation.js';
import { CustomerQueues } from './customer-queues.js';
import { RESERVATION_STATUSES, type Reservation, statusOf } from './reservation.js';
import { requireReservation } from './reservation-rows.js';
import { reserve } from './reserve.js';

const reserveSchema = z.object({
  external_customer_id: nameField,
  feature: nameField.describe("A metered feature's lookup key or id"),
  quantity: positiveDecimalField,
  ttl_seconds: wholeNumberField(1, 86_400).default(300),
});

const commitSchema = z.object({
  quantity: nonNegativeDecimalField.optional().describe('What was used. All of it, unless given'),
  properties: z.record(z.string(), z.unknown()).optional().describe("Of the usage's event"),
});

const response = z
  .object({
    id: z.string(),
    status: z.enum(RESERVATION_STATUSES),
    customer_id: z.string(),
    external_customer_id: z.string(),
    feature_id: z.string(),
    quantity: decimalText,
    committed_quantity: decimalText.optional(),
    amounts: z.record(z.string(), decimalText).describe('Set aside in wallets, by currency'),
    created_at: timestampText,
    expires_at: timestampText,
  })
  .meta({ id: 'Reservation' });

export function reservationRoutes(dependencies: EntitlementsDependencies): Route[] {
  const { database, clock } = dependencies.platform;
  const queues = new CustomerQueues();
  const tag = 'Reservations';
  // A reservation is usage on its way in, so the key that sends events may make one.
  const writes = { tag, scope: 'ingest', method: 'POST', response } as const;
  const present = (reservation: Reservation): z.output<typeof response> => ({
    id: reservation.id,
    status: statusOf(reservation, clock.now()),
    customer_id: reservation.customerId,
    external_customer_id: reservation.externalCustomerId,
    feature_id: reservation.featureId,
    quantity: reservation.quantity.toString(),
    committed_quantity: reservation.committedQuantity?.toString(),
    amounts: reservation.amounts,
    created_at: formatTimestamp(reservation.createdAt),
    expires_at: formatTimestamp(reservation.expiresAt),
  });
  return [
    writeRoute({
      ...writes,
      path: '/v1/reservations',
      operationId: 'createReservation',
      summary: 'Hold a quantity against the limit and the wallet',
      description: 'Answers 402 if it does not fit.',
      status: 201,
      body: reserveSchema,
      async around({ environmentId, body }, write) {
        await dependencies.pipeline.catchUp([body.external_customer_id]);
        return queues.take(customerKey(environmentId, body.external_customer_id), write);
      },
      handle: async (write) => present(await reserve(dependencies, write, write.body)),
    }),
    writeRoute({
      ...writes,
      path: '/v1/reservations/{id}/commit',
      operationId: 'commitReservation',
      summary: 'Record what was really used, once',
      body: commitSchema,
      handle: async (write) =>
        present(await commitReservation(dependencies, write, write.params.id, write.body)),
    }),
    writeRoute({
      ...writes,
      path: '/v1/reservations/{id}/release',
      operationId: 'releaseReservation',
      summary: 'Give back all that is held',
      handle: async (write) =>
        present(await releaseReservation(dependencies, write, write.params.id)),
    }),
    readRoute({
      tag,
      scope: 'read',
      method: 'GET',
      path: '/v1/reservations/{id}',
      operationId: 'getReservation',
      summary: 'Get a reservation',
      response,
      handle: async ({ environmentId, params }) =>
        present(await requireReservation(database, environmentId, params.id)),
    }),
  ];
}
