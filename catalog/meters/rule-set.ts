import type { MeterDefinition, MeterRule } from '../../core/meter-rule.js';
import type { ChangeFeed } from '../../platform/changes.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';

/** The meter rules in force at one version. Any past version can be loaded again, for a replay. */
export interface RuleSet {
  readonly version: number;
  readonly rules: readonly MeterRule[];
}

export async function addMeterRule(
  transaction: Transaction,
  changes: ChangeFeed,
  environmentId: string,
  definition: MeterDefinition,
): Promise<MeterRule> {
  const number = await advanceVersion(transaction, changes);
  await transaction.query(
    'INSERT INTO meter_rules (number, environment_id, definition) VALUES ($1, $2, $3)',
    [number, environmentId, JSON.stringify(definition)],
  );
  return { ...definition, number, environmentId };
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
  const rows = await sql.query<{
    number: number;
    environment_id: string;
    definition: MeterDefinition;
  }>(
    `SELECT number, environment_id, definition FROM meter_rules
     WHERE number <= $1 AND (retired_version IS NULL OR retired_version > $1) ORDER BY number`,
    [version],
  );
  const rules = rows.map((row) => ({
    ...row.definition,
    number: row.number,
    environmentId: row.environment_id,
  }));
  return { version, rules };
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
