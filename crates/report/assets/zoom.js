// Dragging and zooming, with a mouse, fingers or keys.

/** A pointer that moves less than this many pixels has clicked. */
const CLICK_PX = 6;
const ZOOM_STEP = 1.3;
const ARROW_PX = 20;

/** @typedef {{ x: number, y: number }} Pixel From the element's upper left corner. */

/**
 * @typedef {object} Moves
 * @property {(right: number, down: number) => void} drag In pixels.
 * @property {(factor: number, around: Pixel) => void} zoom
 * @property {(at: Pixel) => void} click
 * @property {() => void} reset
 */

/**
 * The plain wheel and one finger's way up or down are left to the page, which they scroll.
 * @param {HTMLElement} element
 * @param {Moves} moves
 */
export function followGestures(element, moves) {
  /** @type {(event: MouseEvent) => Pixel} */
  const pixel = ({ clientX, clientY }) => {
    const { left, top } = element.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };
  /** @type {Map<number, Pixel>} */
  const held = new Map();
  let movedPx = 0;
  element.style.touchAction = "pan-y";
  element.addEventListener("pointerdown", (event) => {
    held.set(event.pointerId, pixel(event));
    movedPx = held.size > 1 ? CLICK_PX : 0;
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", (event) => {
    const [from, to] = [held.get(event.pointerId), pixel(event)];
    if (!from) return;
    held.set(event.pointerId, to);
    movedPx += pixelsApart(from, to);
    const other = [...held.values()].find((finger) => finger !== to);
    if (other) {
      moves.zoom((pixelsApart(to, other) + 1) / (pixelsApart(from, other) + 1), {
        x: (to.x + other.x) / 2,
        y: (to.y + other.y) / 2,
      });
    }
    if (movedPx >= CLICK_PX) moves.drag((to.x - from.x) / held.size, (to.y - from.y) / held.size);
  });
  element.addEventListener("pointerup", (event) => {
    if (held.delete(event.pointerId) && movedPx < CLICK_PX) moves.click(pixel(event));
  });
  element.addEventListener("pointercancel", (event) => held.delete(event.pointerId));
  element.addEventListener("dblclick", moves.reset);
  // A touchpad's pinch also comes as a wheel with Ctrl, in many small steps.
  element.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    moves.zoom(ZOOM_STEP ** Math.max(-1, Math.min(1, -event.deltaY / 25)), pixel(event));
  });
  followKeys(element, moves);
}

/**
 * @param {Pixel} from
 * @param {Pixel} to
 */
export function pixelsApart(from, to) {
  return Math.hypot(to.x - from.x, to.y - from.y);
}

/**
 * @param {HTMLElement} element
 * @param {Moves} moves
 */
function followKeys(element, { drag, zoom, click, reset }) {
  const middle = () => ({ x: element.clientWidth / 2, y: element.clientHeight / 2 });
  const keys = new Map([
    ["ArrowLeft", () => drag(ARROW_PX, 0)],
    ["ArrowRight", () => drag(-ARROW_PX, 0)],
    ["ArrowUp", () => drag(0, ARROW_PX)],
    ["ArrowDown", () => drag(0, -ARROW_PX)],
    ["+", () => zoom(ZOOM_STEP, middle())],
    ["=", () => zoom(ZOOM_STEP, middle())],
    ["-", () => zoom(1 / ZOOM_STEP, middle())],
    ["0", reset],
    ["Enter", () => click(middle())],
  ]);
  element.tabIndex = 0;
  element.addEventListener("keydown", (event) => {
    const move = keys.get(event.key);
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move();
  });
}
