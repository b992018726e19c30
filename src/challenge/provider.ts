export interface ChallengeContext {
  /** The client's address. */
  ip: string;
  now: number;
  /** Keys that come from the `secret` and belong to this client alone. The first is the current one. */
  keys: readonly string[];
  /** Tells the site's owner of a mistake in the set-up, once for each code. */
  warn?(code: string, message: string): void;
  /** @internal The visitor's language, and where the widget's script is served. */
  page?: { texts: { locale: string; text(key: string): string }; scriptUrl: string };
}

/** What a challenge page asks of a person. `altcha` and `siteverify` make one. */
export interface ChallengeProvider {
  /** The form field that carries the answer. */
  readonly field: string;
  /** The widget's script: a file for the page to serve, or a URL. */
  readonly script:
    | {
        file: string;
        /** @internal Gives the file's text without the file, which a bundle lacks. */
        load?(): Promise<string>;
        /** @internal The widget's worker, for pages whose policy forbids making one from a blob. */
        loadWorker?(): Promise<string>;
      }
    | { url: string };
  /** Origins that the widget may load from and talk to. */
  readonly origins: readonly string[];
  /** The element to put in the form. */
  widget(context: ChallengeContext): Promise<{ tag: string; attributes: Record<string, string> }>;
  /**
   * For a right answer, gives text that identifies the solution, which is then accepted once. For a wrong
   * one, or one over ten minutes old, gives `undefined`. Rejects if it cannot tell.
   */
  verify(answer: string, context: ChallengeContext): Promise<string | undefined>;
}
