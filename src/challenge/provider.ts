export interface ChallengeContext {
  /** The client's address. */
  ip: string;
  now: number;
  /** Keys that come from the firewall's `secret` and belong to this client alone. The first is the current one. */
  keys: readonly string[];
}

/** What a challenge page asks of a person. `altcha` and `siteverify` make one. */
export interface ChallengeProvider {
  /** The form field that carries the answer. */
  readonly field: string;
  /** The widget's script: a file for the firewall to serve, or a URL. */
  readonly script: { file: string } | { url: string };
  /** Origins that the widget may load from and talk to. */
  readonly origins: readonly string[];
  /** The element to put in the form. */
  widget(context: ChallengeContext): Promise<{ tag: string; attributes: Record<string, string> }>;
  /**
   * For a right answer, gives text that identifies the solution, which the firewall then accepts once. For a wrong
   * one, or one over ten minutes old, gives `undefined`. Rejects if it cannot tell.
   */
  verify(answer: string, context: ChallengeContext): Promise<string | undefined>;
}
