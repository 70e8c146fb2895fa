const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Gives a large buffer's memory back at once, and leaves every view of it empty. Left to the
 * collector, each 64 MiB of such buffers would cost a marking of the whole heap.
 */
export function freeBuffer(buffer: ArrayBuffer): void {
  nowhere.postMessage(undefined, [buffer]);
}
