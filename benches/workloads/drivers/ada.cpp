// Parses and normalises generated URLs, and resolves a relative one against each.

#include "ada.h"
#include "driver.h"

enum { URLS = 4000, ROUNDS = 25 };

template <size_t Count> static std::string any_of(const char *const (&choices)[Count]) {
    return choices[next_random() % Count];
}

static std::string random_url() {
    std::string url = any_of({"https://", "http://", "HTTP://user:secret@", "wss://", "git://"});
    url += any_of({"example.com", "WWW.Example.ORG:8080", "192.0.2.17", "[2001:db8::1:0]",
                   "b\u00fccher.example", "a.b.c.example.net:443"});
    for (int steps = next_random() % 7; steps > 0; steps--)
        url += any_of({"/docs", "/..", "/.", "/a b", "/index.html", "/%7Euser", "/caf\u00e9"});
    return url + any_of({"", "?q=register allocation&page=2", "#top", "?a=\"b\"#c d"});
}

int main() {
    std::vector<std::string> urls(URLS);
    for (auto &url : urls) url = random_url();
    size_t length = 0;
    for (int round = 0; round < ROUNDS; round++) {
        for (const auto &text : urls) {
            auto url = ada::parse<ada::url_aggregator>(text);
            REQUIRE(url);
            auto relative = ada::parse<ada::url_aggregator>("../images/logo.png?v=3", &*url);
            REQUIRE(relative);
            length += url->get_href().size() + relative->get_pathname().size();
        }
    }
    printf("%zu\n", length);
}
