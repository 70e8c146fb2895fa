import type { Options } from 'k6/options';
import { atFixedRate } from './requests.ts';

export { sendBulk, sendCheck, setup } from './requests.ts';

export const options: Options = {
  scenarios: {
    bulk: atFixedRate('sendBulk', 20, '2h'),
    checks: atFixedRate('sendCheck', 500, '2h'),
  },
  thresholds: {
    checks: ['rate>0.9999'],
    dropped_iterations: ['count==0'],
    'http_req_duration{scenario:bulk}': ['p(99)<50'],
    'http_req_duration{scenario:checks}': ['p(99)<20'],
  },
};
