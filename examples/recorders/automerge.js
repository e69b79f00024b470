// Records a replica of an Automerge document. In your project, import "crdtcheck-recorders/automerge".

import * as recorders from "../../recorders/js/src/automerge.js";

/**
 * Unlike the package, this looks at the JavaScript object only if `cache` asks for it.
 *
 * @param {recorders.Options} options
 */
export const recorder = (options) =>
  recorders.recorder({ ...options, cache: options.cache ?? false });
