import { createHash } from 'node:crypto';

// A member is the value that COUNT_UNIQUE counts, or a meter's group. Each rule stores its own
// copy, so a long one is stored as its start and its digest. This form is part of the stored data.

const MOST_BYTES = 256;
const KEPT_CHARACTERS = 40;

export function shortMember(text: string): string {
  if (text.length <= MOST_BYTES / 3 || Buffer.byteLength(text) <= MOST_BYTES) return text;
  const bytes = Buffer.from(text);
  const start = [...bytes.toString('utf8', 0, MOST_BYTES)].slice(0, KEPT_CHARACTERS).join('');
  return `${start}…${createHash('sha256').update(bytes).digest('hex')}`;
}

export function isShortened(member: string): boolean {
  return member.length > KEPT_CHARACTERS && /…[0-9a-f]{64}$/.test(member);
}

/** `shortMember` in SQL, since earlier releases stored members whole. */
export function shortMemberSql(column: string): string {
  return `if(length(${column}) <= ${MOST_BYTES}, ${column},
    concat(substringUTF8(${column}, 1, ${KEPT_CHARACTERS}), '…', lower(hex(SHA256(${column})))))`;
}
