/** The functions of dist/kernel.wasm that choose rows. Each is described where it is defined, in kernel/. */
export interface RowKernel {
  memory: WebAssembly.Memory;
  encodeKeys(
    columns: number,
    columnCount: number,
    rows: number,
    deleted: number,
    input: number,
    previous: number,
    to: number,
    records: number,
  ): number;
  totalLength(spans: number, count: number): number;
  longestLength(spans: number, count: number): number;
  startTournament(tree: number, cursors: number, inputs: number): void;
  playTournament(
    tree: number,
    cursors: number,
    inputs: number,
    refilled: number,
    order: number,
    length: number,
    wanted: number,
    capacity: number,
  ): number;
  countOrder(order: number, count: number, counters: number): void;
  pickRows(order: number, count: number, states: number, keepsEveryRow: boolean, picks: number): number;
}
