// Dragging and zooming with a pointer.

/** A pointer that moves less than this many pixels has clicked. */
const CLICK_PX = 4;

/**
 * @param {HTMLElement} element
 * @param {object} actions
 * @param {(right: number, down: number) => void} actions.drag In pixels.
 * @param {(factor: number, event: WheelEvent) => void} actions.zoom
 * @param {(event: PointerEvent) => void} [actions.click]
 * @param {() => void} actions.reset
 */
export function followPointer(element, { drag, zoom, click, reset }) {
  /** @type {{ x: number, y: number, moved: number } | undefined} */
  let held;
  element.style.touchAction = "pan-y";
  element.addEventListener("pointerdown", (event) => {
    held = { x: event.clientX, y: event.clientY, moved: 0 };
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", ({ clientX: x, clientY: y }) => {
    if (!held) return;
    const [right, down] = [x - held.x, y - held.y];
    held = { x, y, moved: held.moved + Math.hypot(right, down) };
    if (held.moved >= CLICK_PX) drag(right, down);
  });
  element.addEventListener("pointerup", (event) => {
    if (held && held.moved < CLICK_PX) click?.(event);
    held = undefined;
  });
  element.addEventListener("pointercancel", () => {
    held = undefined;
  });
  element.addEventListener("dblclick", reset);
  element.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event);
  });
}
