"""The recogniser folder: what it holds, how it is stored and made, and how it takes on another task."""
