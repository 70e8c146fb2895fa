import type { MeterDefinition, MeterRule } from '../../core/meter-rule.js';
import type { ChangeFeed } from '../../platform/changes.js';
import { INTEGER, JSON_VALUE, nullable, TEXT } from '../../platform/postgres/columns.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import { Table } from '../../platform/postgres/table.js';

/** The meter rules in force at one version. Any past version can be loaded again, for a replay. */
export interface RuleSet {
  readonly version: number;
  readonly rules: readonly MeterRule[];
}

interface StoredRule extends Omit<MeterRule, keyof MeterDefinition> {
  readonly definition: MeterDefinition;
  readonly retiredVersion: number | null;
}

export const ruleTable = new Table<StoredRule>('meter_rules', {
  number: INTEGER,
  environmentId: TEXT,
  definition: JSON_VALUE,
  retiredVersion: nullable(INTEGER),
});

export function toRule({ definition, number, environmentId }: StoredRule): MeterRule {
  return { ...definition, number, environmentId };
}

export async function addMeterRule(
  transaction: Transaction,
  changes: ChangeFeed,
  environmentId: string,
  definition: MeterDefinition,
): Promise<MeterRule> {
  const number = await advanceVersion(transaction, changes);
  const stored = { number, environmentId, definition, retiredVersion: null };
  await ruleTable.insertOne(transaction, stored);
  return toRule(stored);
}

/** Stops the rule counting new events. What it has counted stays readable. */
export async function retireMeterRule(
  transaction: Transaction,
  changes: ChangeFeed,
  number: number,
): Promise<void> {
  const version = await advanceVersion(transaction, changes);
  await transaction.query(
    'UPDATE meter_rules SET retired_version = $2 WHERE number = $1 AND retired_version IS NULL',
    [number, version],
  );
}

export async function currentRuleVersion(sql: Sql): Promise<number> {
  return versionOf(await sql.query('SELECT version FROM rule_book'));
}

export async function loadRuleSet(sql: Sql, version: number): Promise<RuleSet> {
  const stored = await ruleTable.query(
    sql,
    `SELECT * FROM meter_rules
     WHERE number <= $1 AND (retired_version IS NULL OR retired_version > $1) ORDER BY number`,
    [version],
  );
  return { version, rules: stored.map(toRule) };
}

/**
 * Batches are recorded under a share lock on the same row. So once a new rule has committed, every
 * batch that lacks it is already on record, and its backfill knows what to wait for.
 */
async function advanceVersion(transaction: Transaction, changes: ChangeFeed): Promise<number> {
  await changes.publish(transaction, { topic: 'meter-rules' });
  return versionOf(
    await transaction.query('UPDATE rule_book SET version = version + 1 RETURNING version'),
  );
}

function versionOf(rows: readonly { version: number }[]): number {
  if (rows[0] === undefined) throw new Error('The rule_book table has lost its row');
  return rows[0].version;
}
