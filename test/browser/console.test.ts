import path from 'node:path';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { packageRoot } from '../../platform/package-root.js';
import { findProgram } from '../servers/downloads.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { type Program, startProgram } from '../support/program.js';
import { receiveWebhooks } from '../support/webhook-receiver.js';

let folder: string;
let demo: Program;
let browser: Browser;
let page: Page;
const faults: string[] = [];

beforeAll(async () => {
  const executablePath =
    process.env.CHROMIUM ??
    ['chromium', 'chromium-browser', 'google-chrome'].map(findProgram).find(Boolean);
  if (!executablePath) throw new Error('Chromium is missing: install it, or name it in CHROMIUM');
  folder = await createTemporaryFolder();
  const variables = { METERLINE_DATA_DIR: folder, METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  demo = await startProgram(variables, { args: ['serve', '--demo'] });
  browser = await chromium.launch({ executablePath });
  page = await browser.newPage({ viewport: { width: 1360, height: 900 } });
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (line) => line.text().includes('Content Security') && faults.push(line.text()),
  );
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== demo.url) faults.push(`Asked for ${request.url()}`);
  });
});
afterEach(() => expect(faults.splice(0)).toEqual([]));
afterAll(async () => {
  await browser?.close();
  await demo?.stop();
  await removeFolder(folder);
});

const panel = (name: string) => page.getByRole('region', { name, exact: true });
const press = (name: string) => page.getByRole('button', { name, exact: true }).first().click();
const go = (name: string) => page.getByRole('link', { name, exact: true }).click();
const shows = (place: Locator, text: string | RegExp) => place.getByText(text).first().waitFor();

async function photograph(name: string) {
  await page.mouse.move(0, 0);
  const file = path.join(packageRoot, `.cache/screenshots/${name}.png`);
  await page.screenshot({ path: file, animations: 'disabled' });
}

async function fill(fields: Record<string, string>) {
  for (const [label, value] of Object.entries(fields)) {
    const field = page
      .getByRole('dialog')
      .getByLabel(new RegExp(`^${label}( \\*)?$`))
      .last();
    const isSelect = await field.evaluate((element) => element.tagName === 'SELECT');
    await (isSelect ? field.selectOption({ label: value }) : field.fill(value));
  }
}

async function save() {
  await press('Save');
  await page.getByRole('dialog').waitFor({ state: 'hidden' });
}

test('signing in takes only the keyboard, and a wrong key is refused', async () => {
  await page.goto(demo.url);
  await page.getByLabel('API key').waitFor();
  await page.keyboard.type('wrong\n');
  await shows(page.getByRole('main'), 'unknown or revoked');
  await page.keyboard.press('ControlOrMeta+a');
  await page.keyboard.type(`${demo.key}\n`);
  await shows(panel('Dead letters'), 'Every record of the log could be processed');
  for (let stop = 0; stop < 4; stop++) await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'Events' }).waitFor();
});

test("the demo's traffic, tiers, credits, limits and alerts show", async () => {
  await demo.printed(/That is the whole path/);
  await go('Overview');
  await panel('Throughput').locator('.recharts-bar-rectangle path').first().waitFor();
  await photograph('overview');
  const [customer] = (await demo.get('/v1/customers')).items;
  const [wallet] = await demo.get(`/v1/customers/${customer.id}/wallets`);
  for (const [credits_to_add, days] of [
    [15, 20],
    [25, 75],
  ]) {
    const expiry_date = Date.now() + days * 86_400_000;
    await demo.post(`/v1/wallets/${wallet.id}/top-up`, { credits_to_add, expiry_date });
  }
  await go('Customers');
  await go('Demo customer 1');
  await shows(panel('Charges this period'), 'Up to 5,000,000');
  await shows(panel('Charges this period'), '$20.00');
  await shows(panel('Credits'), /25, until/);
  await shows(panel('Limits'), '40 of 40');
  await shows(panel('Alerts'), 'entitlement exhausted');
  await shows(panel('Invoices'), 'No invoices yet');
  await shows(panel('Usage'), 'Tokens');
  await photograph('customer');
  await press('Dark');
  expect(await page.locator('html').getAttribute('data-mantine-color-scheme')).toBe('dark');
  await photograph('customer-dark');
  await press('Light');
});

test('the forms make a meter, a tiered plan, a subscription and a top-up', async () => {
  const name = '<img src=x onerror=alert(1)>';
  await go('Catalog');
  await press('New meter');
  await fill({ Name: 'Pages', Event: 'scan' });
  await press('Save');
  await shows(page.getByRole('alert'), 'aggregation.field');
  await fill({ Property: 'pages' });
  await save();
  await press('New plan');
  await fill({ Name: 'Scanner', Amount: '30' });
  await press('Add a price');
  await fill({ For: 'Pages', Model: 'Tiers, each at its price' });
  await fill({ 'Tier 1 up to': '100', 'Tier 1 price': '1', 'Tier 2 price': '0.5' });
  await photograph('plan-form');
  await save();
  await shows(panel('Plans'), 'Pages: $1.00 up to 100, $0.50 beyond');
  await go('Customers');
  await press('New customer');
  await fill({ 'External id': 'acme', Name: name });
  await save();
  await go(name);
  await shows(panel('Credits'), 'No wallet');
  await press('Subscribe');
  await fill({ Plan: 'Scanner (USD, monthly)' });
  await save();
  await press('Top up');
  await fill({ Credits: '200' });
  await save();
  const event = { event_name: 'scan', external_customer_id: 'acme', properties: { pages: 150 } };
  await demo.post('/v1/events', event);
  await shows(panel('Charges this period'), '$125.00');
  await shows(panel('Credits'), '$75.00');
  await shows(panel('Invoices'), '$30.00');
  const [download] = await Promise.all([page.waitForEvent('download'), press('PDF')]);
  expect(download.suggestedFilename()).toMatch(/^INV.*\.pdf$/);
});

test('the debugger says why an event was not counted', async () => {
  const event = { event_name: 'scan', external_customer_id: 'acme', properties: { pages: 'many' } };
  await demo.post('/v1/events', { ...event, event_id: 'odd/one' });
  await demo.get('/v1/events?max_age=0');
  await go('Events');
  await page.getByLabel('Event id').fill('odd/one');
  await page.keyboard.press('Enter');
  await eventually(async () => expect(await page.getByRole('row').count()).toBe(2));
  await press('odd/one');
  await shows(page.getByRole('dialog'), 'Property "pages" is not a number');
  await photograph('event');
  await page.keyboard.press('Escape');
});

test('a webhook is replayed', async () => {
  const receiver = await receiveWebhooks(demo, ['customer.created']);
  await demo.post('/v1/customers', { external_id: 'hooked' });
  await receiver.received(1);
  await go('Webhooks');
  await press('Replay');
  await receiver.received(2);
  await photograph('webhooks');
});

test('the API reference lists fields', async () => {
  await go('API reference');
  await page.getByLabel('Search the routes').fill('/v1/check');
  await page.getByRole('button', { name: /Ask whether a customer may/ }).click();
  await shows(page.getByRole('main'), 'current_usage');
  await photograph('api');
});

test('a slow answer shows as loading, a failure as an error, and signing out forgets the key', async () => {
  await page.reload();
  const asked = new Promise<() => Promise<void>>((resolve) => {
    page.route('**/v1/pipeline', (route) => resolve(() => route.abort()), { times: 1 });
  });
  await go('Overview');
  await panel('Throughput').getByRole('status', { name: 'Loading' }).waitFor();
  await (await asked)();
  await shows(panel('Throughput'), 'cannot be reached');
  await shows(panel('Throughput'), 'Events a second');
  await press('Sign out');
  await page.getByLabel('API key').waitFor();
  expect(await page.evaluate('sessionStorage.length')).toBe(0);
});
