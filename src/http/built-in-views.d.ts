/** The text of each file in views/, by its path there. scripts/embed.mjs writes the module. */
export declare const BUILT_IN_VIEWS: ReadonlyMap<string, string>;
