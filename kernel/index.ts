// The hot loops of a merge, in AssemblyScript. They allocate nothing: activities/merge/rows/heap.ts owns the memory,
// and every buffer that it hands out may be overrun by 64 bytes, so that loops can move 16 bytes at a time.
export * from "./keys";
export * from "./tournament";
