/**
 * What tests have opened in this process. It is closed when their file ends: each model is promised
 * some hundred MB, and Linux refuses to fork a process whose promises exceed the machine's memory.
 */
export const opened = [];
