// A run's photos, and adding one.

import { get, getFile, postFile, runPath } from "./api.js";
import { button, el, field, fill } from "./dom.js";
import { dotted } from "./format.js";
import { action, complain } from "./notice.js";
import { t } from "./words.js";

/** Fetched, not linked: an image's own request would carry no token. */
function figure(runId, photo) {
  const image = el("img", { alt: photo.caption || t("Photo") });
  image.onload = image.onerror = () => URL.revokeObjectURL(image.src);
  getFile(runPath(runId, `/photos/${photo.id}`))
    .then((file) => (image.src = URL.createObjectURL(file)))
    .catch(complain);
  const caption = el("figcaption", { className: "quiet" }, dotted(photo.point, photo.caption));
  return el("figure", {}, image, caption);
}

export function showPhotos(parent, runId) {
  const gallery = el("div", { className: "photos" });
  const caption = el("input", { name: "caption", maxLength: 500 });
  const picker = el("input", { type: "file", accept: "image/jpeg,image/png", hidden: true });
  const add = button(t("Add a photo"), () => picker.click());

  async function refresh() {
    const photos = (await get(runPath(runId, "/photos"))).filter((each) => each.point !== "lab-logo");
    fill(gallery, photos.map((photo) => figure(runId, photo)));
    parent.classList.toggle("acts", !photos.length);
  }

  picker.onchange = action(async () => {
    const [file] = picker.files;
    if (!file) return;
    add.disabled = true;
    try {
      await postFile(runPath(runId, "/photos"), { caption: caption.value }, file);
    } finally {
      picker.value = "";
      add.disabled = false;
    }
    caption.value = "";
    await refresh();
  });
  const entry = el("div", { className: "entry acts" }, field(t("Caption"), caption), add, picker);
  fill(parent, el("h2", {}, t("Photos")), gallery, entry);
  return refresh();
}
