// Shows the pictures of the survey that the slider stands at.
for (const slider of document.querySelectorAll(".slider")) {
  const input = slider.querySelector("input");
  const frames = [...slider.querySelectorAll(".frame")];
  const show = () => {
    frames.forEach((frame, number) => (frame.hidden = number !== Number(input.value)));
    slider.querySelector("output").textContent = frames[input.value].dataset.label;
  };
  input.addEventListener("input", show);
  show();
  slider.hidden = false;
}
