import type { Options } from 'k6/options';
import { atFixedRate } from './requests.ts';

export { sendCheck, setup } from './requests.ts';

export const options: Options = {
  scenarios: { checks: atFixedRate('sendCheck', 5000, '1m') },
  thresholds: {
    checks: ['rate==1'],
    dropped_iterations: ['count==0'],
    http_req_duration: ['p(99)<20'],
  },
};
