import { OperatorError } from '../core/errors.js';
import type { Variables } from '../platform/read-settings.js';
import { MeterlineError } from '../sdk/errors.js';
import { resolveOptions, type Settings } from '../sdk/options.js';

/** For a command that talks to a running server. */
export function clientSettings(variables: Variables): Settings {
  const apiKey = variables.METERLINE_API_KEY?.trim();
  if (!apiKey) throw new OperatorError('Set METERLINE_API_KEY to a key of the server');
  try {
    return resolveOptions({ url: variables.METERLINE_URL || undefined, apiKey, timeoutMs: 60_000 });
  } catch {
    throw new OperatorError('Bad setting: METERLINE_URL must start with http:// or https://');
  }
}

/** A refusal or an outage is the operator's to put right, so it gets one line. */
export function explainServerFailure({ url }: Settings, error: unknown, advice = ''): unknown {
  if (!(error instanceof MeterlineError)) return error;
  return new OperatorError(`${new URL(url).origin}: ${error.message}${advice}`);
}
