// Records a replica of a Yjs document. In your project, import "crdtcheck-recorders/yjs".

export { record } from "../../recorders/js/src/yjs.js";
