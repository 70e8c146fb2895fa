import { isIPv6 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Gauge } from 'prom-client';
import { SECOND_MS } from '../../core/clock.js';
import { type ApiError, OperatorError } from '../../core/errors.js';
import type { Module } from '../module.js';
import type { Platform } from '../platform.js';
import type { PlatformSettings } from '../settings.js';
import { ByteBudget } from './body-limits.js';
import { drain, type Traffic } from './drain.js';
import { indexOperations } from './operations.js';
import { registerRequestMetrics } from './request-metrics.js';
import { ServedRequest, type ServerState } from './served-request.js';
import { nodeTransport } from './transports/node-transport.js';
import type { Transport } from './transports/transport.js';
import { loadUwsTransport } from './transports/uws-transport.js';

const MIB = 1024 * 1024;
const UWS_LIMITS =
  'uWebSockets.js drops HTTP/1.0 and requests with many headers. Behind a proxy, use deploy/nginx.conf or set METERLINE_HTTP_TRANSPORT=node';

export interface HttpServer {
  readonly url: string;
  readonly transport: string;
  /** Serves on for the shutdown delay, then takes no new connection, drains and closes. */
  stop(): Promise<void>;
}

export async function startHttpServer(
  platform: Platform,
  settings: PlatformSettings,
  modules: readonly Module[],
  access: Pick<ServerState, 'findKey' | 'admit'>,
): Promise<HttpServer> {
  const { METERLINE_HOST: host, METERLINE_PORT: port } = settings;
  const find = indexOperations(modules, platform, registerRequestMetrics(platform.metrics));
  const state: ServerState & Traffic = {
    budget: new ByteBudget(settings.METERLINE_HTTP_BUFFER_MB * MIB),
    tracing: platform.tracing,
    findKey: access.findKey,
    admit: access.admit,
    reportFailure: failureReporter(platform),
    inFlight: 0,
    begun: 0,
    draining: false,
  };
  new Gauge({
    name: 'meterline_http_requests_in_flight',
    help: 'Requests that have begun and are not yet answered',
    registers: [platform.metrics],
    collect() {
      this.set(state.inFlight);
    },
  });
  const transport = chooseTransport(settings.METERLINE_HTTP_TRANSPORT);
  const keepAliveSeconds = settings.METERLINE_HTTP_KEEP_ALIVE_SECONDS;
  const listener = await transport
    .listen({ host, port, keepAliveSeconds }, (exchange) => {
      state.begun += 1;
      new ServedRequest(state, exchange, find(exchange.method, exchange.path)).start();
    })
    .catch((error: NodeJS.ErrnoException) => {
      throw cannotListen(host, port, error);
    });
  // A request past these limits never reaches Meterline, so nothing can be logged then.
  if (transport !== nodeTransport) platform.logger.info(UWS_LIMITS);
  return {
    url: urlOf(host, listener.port),
    transport: transport.name,
    async stop(): Promise<void> {
      const begunBefore = state.begun;
      await sleep(settings.METERLINE_SHUTDOWN_DELAY_SECONDS * SECOND_MS);
      listener.stopAccepting();
      await drain(state, begunBefore, settings.METERLINE_DRAIN_SECONDS * SECOND_MS);
      if (state.inFlight > 0) {
        platform.logger.warn({ requests: state.inFlight }, 'Closing with requests unanswered');
      }
      await listener.close();
    },
  };
}

function chooseTransport(choice: PlatformSettings['METERLINE_HTTP_TRANSPORT']): Transport {
  const uws = choice === 'node' ? undefined : loadUwsTransport();
  if (uws === undefined && choice === 'uws') {
    throw new OperatorError(
      `Bad setting: METERLINE_HTTP_TRANSPORT is uws, but no uWebSockets.js loads on Node ${process.version}`,
    );
  }
  return uws ?? nodeTransport;
}

function cannotListen(host: string, port: number, error: NodeJS.ErrnoException): OperatorError {
  return new OperatorError(
    error.code === 'EADDRINUSE'
      ? `Port ${port} on ${host} is taken: set METERLINE_PORT to another`
      : `Cannot listen on METERLINE_HOST ${host}, METERLINE_PORT ${port}: ${error.message}`,
  );
}

/** An address that a client on this machine can use. */
function urlOf(host: string, port: number): string {
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`;
}

/** An outage fails thousands of requests a second, so each kind of failure is logged once in one. */
function failureReporter({ logger }: Platform): ServerState['reportFailure'] {
  const loggedAt = new Map<string, number>();
  return (operation: string, error: ApiError) => {
    const kind = `${operation} ${error.code}`;
    if (Date.now() - (loggedAt.get(kind) ?? 0) < SECOND_MS) return;
    loggedAt.set(kind, Date.now());
    const level = error.code === 'internal_error' ? 'error' : 'warn';
    logger[level]({ operation, err: error.cause }, error.message);
  };
}
