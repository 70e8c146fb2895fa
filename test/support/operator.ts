import { onTestFinished } from 'vitest';
import type { Pipeline } from '../../aggregator/pipeline.js';
import type { Meterline } from './meterline.js';

export function pipelineOf(meterline: Meterline) {
  return meterline.modules.find((module) => 'catchUp' in module) as unknown as Pipeline;
}

/** `meterline replay`, with its exit status and what it prints. */
export async function replay(meterline: Meterline, options: Record<string, boolean> = {}) {
  const lines: string[] = [];
  const progress: string[] = [];
  const status = await meterline.modules
    .flatMap((module) => module.tasks ?? [])
    .find(({ name }) => name === 'replay')
    ?.run(options, { line: (text) => lines.push(text), progress: (label) => progress.push(label) });
  return { status, output: lines.join('\n'), progress };
}

/** Stops all storing of events until the function that it gives is called, or the test ends. */
export async function pausePipeline(meterline: Meterline) {
  let end: () => void;
  let pause: Promise<void>;
  await new Promise<void>((paused, failed) => {
    pause = pipelineOf(meterline).whilePaused(() => {
      paused();
      return new Promise((resolve) => {
        end = resolve;
      });
    });
    pause.catch(failed);
  });
  const resume = () => {
    end();
    return pause;
  };
  onTestFinished(resume);
  return resume;
}
