import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { booleanField } from '../../platform/http/fields.js';
import { descriptionField, optionalName } from '../../platform/http/record-fields.js';
import { type Route, type WriteRequest, writeRoute } from '../../platform/http/route.js';
import { endSubscription } from '../../subscriptions/changes/ending.js';
import { LIVE, requireStatus, requireVersion } from '../../subscriptions/changes/life-cycle.js';
import {
  pendingPause,
  requirePendingPause,
  resumed,
  withPause,
} from '../../subscriptions/changes/pauses.js';
import { startDrafting } from '../../subscriptions/context.js';
import { optionalInstant, prorationField } from '../../subscriptions/http/line-schemas.js';
import { PAUSABLE, pausePolicyField } from '../../subscriptions/http/pause-routes.js';
import { activate, versionField } from '../../subscriptions/http/routes.js';
import type { Edit } from '../../subscriptions/model/store.js';
import type { Pause, Subscription } from '../../subscriptions/model/subscription.js';
import { creditNoteResponse, presentCreditNote } from '../documents/present-document.js';
import { type ContractContext, TAG } from './context.js';
import { assertComplete } from './draft-contract.js';
import { type ContractResponse, contractResponse, presentContract } from './present-contract.js';
import { renew } from './renewals/renew.js';
import { endField } from './schemas.js';

const versioned = z.object({ version: versionField });

const pauseSchema = versioned.extend({
  start_date: optionalInstant.describe("Now, or the edited pause's own, unless given"),
  end_date: endField,
  pause_phase_id: optionalName.describe('The pause to edit'),
  unpause_extension_policy: pausePolicyField.describe('`extend` unless given'),
  reason: descriptionField,
});
type PauseRequest = z.output<typeof pauseSchema>;

type Versioned = WriteRequest<'{id}', unknown, z.output<typeof versioned>>;

export function contractLifeCycleRoutes(context: ContractContext): Route[] {
  const { store, invoices, platform } = context;
  const common = { tag: TAG, scope: 'admin', method: 'POST', response: contractResponse } as const;
  const lock = async (write: Versioned): Promise<Subscription> => {
    const contract = await store.lockOne(write.transaction, write.environmentId, write.params.id);
    requireVersion(contract, write.body.version);
    return contract;
  };
  const saveEdit = async (
    write: Versioned,
    edit: (before: Subscription, now: Instant) => Edit,
  ): Promise<ContractResponse> => {
    const edited = edit(await lock(write), platform.clock.now());
    return presentContract(context, write.transaction, await store.save(write.transaction, edited));
  };
  return [
    writeRoute({
      ...common,
      path: '/v1/contracts/{id}/activate',
      operationId: 'activateContract',
      summary: 'Activate a draft, which bills what is due',
      body: versioned,
      async handle(write) {
        const draft = await lock(write);
        if (draft.stage === 'draft') await assertComplete(draft);
        const active = await activate(context, write.transaction, draft, draft.start);
        return presentContract(context, write.transaction, active);
      },
    }),
    writeRoute({
      ...common,
      path: '/v1/contracts/{id}/pause',
      aliases: [{ method: 'POST', path: '/v1/contract_v2/{id}/pause' }],
      operationId: 'pauseContract',
      summary: 'Pause a contract',
      body: pauseSchema,
      handle: (write) => saveEdit(write, (before, now) => paused(before, write.body, now)),
    }),
    writeRoute({
      ...common,
      method: 'PATCH',
      path: '/v1/contracts/{id}/pause',
      aliases: [{ method: 'PATCH', path: '/v1/contract_v2/{id}/pause' }],
      operationId: 'updateContractPause',
      summary: 'Edit the pause that is running or next, or else add one',
      body: pauseSchema,
      handle: (write) =>
        saveEdit(write, (before, now) => {
          const id = write.body.pause_phase_id ?? pendingPause(before, now)?.id;
          return paused(before, { ...write.body, pause_phase_id: id }, now);
        }),
    }),
    writeRoute({
      ...common,
      path: '/v1/contracts/{id}/resume',
      operationId: 'resumeContract',
      summary: 'Resume a contract now, or drop a pause that has not begun',
      body: versioned,
      handle: (write) =>
        saveEdit(write, (before, now) => {
          requireStatus(before, now, PAUSABLE, 'resumed');
          const after = resumed(before, requirePendingPause(before, now), now);
          return { before, after, action: 'resumed', affectsFrom: now };
        }),
    }),
    writeRoute({
      ...common,
      path: '/v1/contracts/{id}/end',
      operationId: 'endContract',
      summary: 'End a contract early',
      description: 'Time that was billed and is now lost goes on a draft credit note.',
      body: versioned.extend({
        end_date: endField.describe('Excluded, and may be past. Now, unless given'),
        reason: descriptionField,
        notes: descriptionField,
        proration_behavior: prorationField.describe("The contract's, unless given"),
      }),
      response: contractResponse.extend({ draft_credit_notes: z.array(creditNoteResponse) }),
      async handle(write) {
        const { transaction, body } = write;
        const [before, now] = [await lock(write), platform.clock.now()];
        requireStatus(before, now, LIVE, 'ended');
        const terms = {
          requestedAt: now,
          type: body.end_date ? 'scheduled_date' : 'immediate',
          isProrated: body.proration_behavior ?? before.isProrated,
          reason: body.reason ?? undefined,
          notes: body.notes ?? undefined,
        } as const;
        const at = body.end_date ?? now;
        const ended = await endSubscription(store, transaction, before, at, terms, 'end_date');
        const notes = (await invoices.documentsOf(transaction, ended.id)).filter(
          ({ kind, status }) => kind === 'credit_note' && status === 'DRAFT',
        );
        const shown = await presentContract(context, transaction, ended);
        return { ...shown, draft_credit_notes: notes.map(presentCreditNote) };
      },
    }),
    writeRoute({
      ...common,
      path: '/v1/contracts/{id}/renew',
      operationId: 'renewContract',
      summary: 'Draft the next term of an active or expired contract',
      body: versioned.extend({
        end_date: endField.describe('As long as the contract was meant to be, unless given'),
        activate: booleanField.default(false),
      }),
      status: 201,
      async handle(write) {
        const { transaction, environmentId, body } = write;
        const before = await lock(write);
        const drafting = await startDrafting(context, transaction, environmentId);
        const options = { end: body.end_date ?? undefined, activates: body.activate };
        return presentContract(
          context,
          transaction,
          await renew(context, drafting, before, options),
        );
      },
    }),
  ];
}

function paused(before: Subscription, request: PauseRequest, now: Instant): Edit {
  requireStatus(before, now, PAUSABLE, 'paused');
  const edited = before.pauses.find(({ id }) => id === request.pause_phase_id);
  if (request.pause_phase_id && edited === undefined) {
    throw invalidField('pause_phase_id', 'names no pause of the contract');
  }
  const pause: Pause = {
    id: newId('pause'),
    metadata: {},
    createdAt: now,
    ...edited,
    start: request.start_date ?? edited?.start ?? Math.max(now, before.start),
    end: request.end_date === undefined ? edited?.end : (request.end_date ?? undefined),
    policy: request.unpause_extension_policy ?? edited?.policy ?? 'extend',
    reason: request.reason ?? edited?.reason,
  };
  const after = withPause(before, pause, { start: 'start_date', end: 'end_date' });
  const affectsFrom = Math.min(pause.start, edited?.start ?? pause.start);
  return { before, after, action: 'paused', affectsFrom };
}
