// The part of the address after "#", which says what is on show.

export const OVERVIEW = "#";

export const channelLink = (name) => `#${new URLSearchParams({ channel: name })}`;

export const chosenChannel = () => new URLSearchParams(location.hash.slice(1)).get("channel");
