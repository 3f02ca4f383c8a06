package types

import (
	"strings"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2"
)

func TestAnAnthropicMessageKeepsItsRawJSON(t *testing.T) {
	message := fixture[anthropic.Message]("message.json")
	back := wantRestored(t, message)
	equal(t, "the raw JSON", back.RawJSON(), message.RawJSON())
	equal(t, "the text", back.Content[1].AsText().Text, "I will look up Lisboa.")
	equal(t, "the tool", back.Content[2].AsAny().(anthropic.ToolUseBlock).Name, "forecast")
	equal(t, "the unknown member", back.JSON.ExtraFields["not_yet_in_the_sdk"].Raw(), `{"kept": true}`)
	wantRestored(t, back.ToParam())

	// The raw JSON alone would bring back the text as it was before.
	message.Content[1].Text = "edited"
	wantRestored(t, *message)
}

func TestModelParamsAreArguments(t *testing.T) {
	ask := func(text string) anthropic.MessageNewParams {
		return anthropic.MessageNewParams{
			Model: "a-model", MaxTokens: 100, Messages: []anthropic.MessageParam{anthropic.NewUserMessage(anthropic.NewTextBlock(text))},
		}
	}
	extended := ask("a")
	extended.SetExtraFields(map[string]any{"beta": true})
	wantKeyed(t, ask("a"), ask("a"), ask("b"), extended)

	book := strings.Repeat("a long document ", 200_000)
	wantKeyed(t, ask(book), ask(book), ask(book+"."))
}
