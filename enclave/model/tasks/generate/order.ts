// What a sequence is asked for, and what it gives.
import type { Sampling } from './sample.js';
import type { ToolCall, Tools } from './tools.js';

/** Plain data, so that it can be sent to another thread. */
export interface Order {
  chat: boolean;
  streamed: boolean;
  includeUsage: boolean;
  prompt: number[];
  /** The characters of a prompt that the answer goes on from. A chat's answer is a text of its own. */
  offset: number;
  maxTokens: number;
  sampling: Sampling;
  seed: number;
  stops: string[];
  /** How many of the likeliest tokens to give with each, if log probabilities are wanted. */
  alternatives: number | undefined;
  tools: Tools | undefined;
  /** Spent so far. */
  executionMs: number;
}

/** One token's JSON for each list under `logprobs`. It is written where the token is made. */
export type Logprobs = string[];

export interface Ending {
  reason: 'stop' | 'length' | 'tool_calls';
  calls: ToolCall[];
  /** How many were generated, with the end token. */
  tokens: number;
}

export interface Delta {
  text: string;
  /** Of each token that begins in the text. */
  logprobs: Logprobs[];
}

/** What one run of the graph adds. It is `crowded` if it found no memory, and is to be tried again. */
export type Step = Delta & { ending?: Ending; crowded?: true };
