import type { OutgoingMessage } from '../../platform/outbox.js';
import type { BillingDocument } from './document.js';
import { presentCreditNote, presentInvoice } from './present-document.js';

const INVOICE_EVENTS = {
  drafted: 'invoice.create.drafted',
  updated: 'invoice.update',
  finalized: 'invoice.update.finalized',
  voided: 'invoice.update.voided',
  deleted: 'invoice.deleted',
  payment: 'invoice.update.payment',
  overdue: 'invoice.payment.overdue',
  resent: 'invoice.communication.triggered',
} as const;
export type DocumentEvent = keyof typeof INVOICE_EVENTS;

const CREDIT_NOTE_EVENTS: Partial<Record<DocumentEvent, string>> = {
  drafted: 'credit_note.created',
  finalized: 'credit_note.finalized',
  deleted: 'credit_note.deleted',
};

export function messageAbout(document: BillingDocument, event: DocumentEvent): OutgoingMessage {
  const { environmentId, customerId } = document;
  if (document.kind === 'invoice') {
    const payload = { invoice: presentInvoice(document) };
    return { environmentId, customerId, eventType: INVOICE_EVENTS[event], payload };
  }
  const eventType = CREDIT_NOTE_EVENTS[event] ?? 'credit_note.updated';
  const payload = { credit_note: presentCreditNote(document) };
  return { environmentId, customerId, eventType, payload };
}
